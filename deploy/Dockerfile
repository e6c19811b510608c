# From the root of the repository: docker build -f deploy/Dockerfile -t rnpstream .
FROM python:3.12-slim AS build
# Extras to install, such as "schemas" or "schemas,ray".
ARG EXTRAS=""
COPY pyproject.toml README.md LICENSE /source/
COPY rnpstream /source/rnpstream
RUN python -m venv /opt/rnpstream \
    && /opt/rnpstream/bin/pip install --no-cache-dir "/source${EXTRAS:+[$EXTRAS]}"

FROM python:3.12-slim
COPY --from=build /opt/rnpstream /opt/rnpstream
RUN useradd --uid 10001 --no-create-home --home-dir /var/lib/rnpstream rnpstream \
    && install -d -o 10001 -g 10001 /var/lib/rnpstream /var/cache/rnpstream
ENV PATH="/opt/rnpstream/bin:$PATH" \
    NUMBA_CACHE_DIR=/var/cache/rnpstream
USER 10001:10001
WORKDIR /var/lib/rnpstream
# On another kind of processor than the builder's, a container compiles the kernels again.
RUN python -c "from rnpstream.daemon.warm_up import warm_up_daemon; warm_up_daemon()"
ENV RNPSTREAM_LISTEN=0.0.0.0:8642
VOLUME /var/lib/rnpstream
EXPOSE 8642
ENTRYPOINT ["rnpstream"]
CMD ["--help"]
