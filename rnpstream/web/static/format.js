// Numbers, times and untrusted text, as people read them.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const fine = new Intl.NumberFormat("en", { maximumFractionDigits: 1 });
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

export const count = (number) => whole.format(number);

/** For a narrow column. */
export const shortCount = (number) => (number < 1e6 ? whole : compact).format(number);

export const amount = (number) => (number < 10 ? fine : whole).format(number);

export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

const utc = (options) => {
  const format = new Intl.DateTimeFormat("en-GB", { timeZone: "UTC", ...options });
  return (time) => format.format(new Date(time));
};

export const date = utc({ day: "numeric", month: "short", year: "numeric" });
export const day = utc({ day: "numeric", month: "short" });
export const minute = utc({ hour: "2-digit", minute: "2-digit" });
export const second = utc({ timeStyle: "medium" });
export const instant = (time) => `${day(time)} ${minute(time)}`;

const UNITS = [
  ["day", 86400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
];

/** In the largest unit that gives a whole number. */
export function duration(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds % size === 0) ?? [];
  return unit ? plural(seconds / size, unit) : `${seconds} seconds`;
}

export function ago(seconds) {
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? [];
  return unit ? `${plural(Math.floor(seconds / size), unit)} ago` : "just now";
}

/** Spell out the characters that would be invisible, or would reorder the text around them. */
export const visible = (text) =>
  text.replace(
    /[\p{Cc}\p{Bidi_Control}\u200b\u2028\u2029\ufeff]/gu,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
