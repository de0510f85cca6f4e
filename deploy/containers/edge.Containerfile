# Build from the root of the repository.
FROM python:3.11-slim AS build
WORKDIR /src
COPY proto proto
COPY edge_agent edge_agent
RUN python -m venv /opt/wem && /opt/wem/bin/pip install --no-cache-dir ./edge_agent

FROM python:3.11-slim
RUN useradd --uid 10001 --home-dir /var/lib/wem-edge wem-edge \
    && install -d -o wem-edge -g wem-edge -m 700 /var/lib/wem-edge
COPY --from=build /opt/wem /opt/wem
ENV PATH=/opt/wem/bin:$PATH
USER 10001
VOLUME /var/lib/wem-edge
ENTRYPOINT ["wem-edge"]
CMD ["run", "/etc/wem-edge/site.toml"]
