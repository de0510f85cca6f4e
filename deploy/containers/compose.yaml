# A coordinator and one site on one machine. docs/running.md has the steps.
name: wem

x-confined: &confined
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  coordinator:
    <<: *confined
    build:
      context: ../..
      dockerfile: deploy/containers/coordinator.Containerfile
    # Take away 127.0.0.1 for sites on other machines.
    ports: ["127.0.0.1:7443:7443"]
    volumes: ["market:/var/lib/wem"]
    stop_grace_period: 60s

  edge:
    <<: *confined
    build:
      context: ../..
      dockerfile: deploy/containers/edge.Containerfile
    # For a meter on a serial port:
    # devices: ["/dev/ttyUSB0"]
    # group_add: [dialout]
    volumes:
      - spool:/var/lib/wem-edge
      - ./site.toml:/etc/wem-edge/site.toml:ro
      - type: volume
        source: market
        target: /etc/wem-edge/credentials
        read_only: true
        # This folder alone, so that the site cannot read the market's home.
        volume: { subpath: site-credentials }

volumes:
  market:
  spool:
