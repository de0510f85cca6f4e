# Build from the root of the repository. The full image has the C compiler that the core needs.
FROM python:3.11 AS build
WORKDIR /src
COPY pyproject.toml setup.py MANIFEST.in README.md ./
COPY proto proto
COPY core_ext core_ext
COPY edge_agent edge_agent
COPY coordinator coordinator
RUN python -m venv /opt/wem && /opt/wem/bin/pip install --no-cache-dir .

FROM python:3.11-slim
RUN useradd --uid 10001 --home-dir /var/lib/wem wem && install -d -o wem -g wem -m 700 /var/lib/wem
COPY --from=build /opt/wem /opt/wem
# The root file system may be read-only, and a backup's scratch copy is too large for memory.
ENV PATH=/opt/wem/bin:$PATH WEM_HOME=/var/lib/wem/home TMPDIR=/var/lib/wem
USER 10001
WORKDIR /var/lib/wem
VOLUME /var/lib/wem
EXPOSE 7443
HEALTHCHECK --interval=60s --timeout=30s --start-period=60s CMD ["wem", "status"]
ENTRYPOINT ["wem"]
CMD ["serve", "--log-format", "json"]
