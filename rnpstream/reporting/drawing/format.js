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

export const percent = (share) =>
  share > 0 && share < 0.001 ? "under 0.1%" : `${amount(100 * share)}%`;

const ROUGH_UNITS = [
  ["day", "d", 86400],
  ["hour", "h", 3600],
  ["minute", "min", 60],
  ["second", "s", 1],
];

/** A measured length of time, such as "26 days", or "26 d" if it is to be `short`. */
export function roughly(seconds, short = false) {
  if (seconds > 0 && seconds < 1) return `${amount(seconds * 1000)} ms`;
  const fits = ([, , size]) => seconds >= 2 * size || seconds === size;
  const [unit, symbol, size] = ROUGH_UNITS.find(fits) ?? ROUGH_UNITS.at(-1);
  const number = count(seconds / size);
  return short ? `${number} ${symbol}` : `${number} ${unit}${number === "1" ? "" : "s"}`;
}

const LIMITS = {
  within: (length) => `it ends within ${length} of its start`,
  max_gap: (length) => `its steps are at most ${length} apart`,
  min_gap: (length) => `its steps are at least ${length} apart`,
  max_skip: (skips) =>
    skips ? `it skips at most ${plural(skips, "step")} at a time` : "its steps are adjacent",
  session_gap: (length) => `it lies in one session, which a pause of over ${length} ends`,
};

/** The limits on an occurrence, as clauses that can follow "It counts only if". */
export const limitsText = (limits) =>
  new Intl.ListFormat("en").format(Object.entries(limits).map(([name, to]) => LIMITS[name](to)));
