# Makes this host a spoke. Load the image first: docker load -i axle-VERSION-image-ARCH.tar
services:
  axle:
    image: localhost/axle:latest
    pull_policy: never
    restart: unless-stopped
    # Without this line the overlay reaches only the containers that have `network_mode: service:axle`.
    network_mode: host
    cap_drop: [ALL]
    cap_add: [NET_ADMIN, NET_RAW] # the second only for AXLE_HEALTH_PING
    devices: [/dev/net/tun]
    security_opt: ["no-new-privileges:true"]
    read_only: true
    tmpfs: [/run]
    environment:
      AXLE_HEALTH_PING: "" # an overlay address that has to answer
    volumes:
      - /etc/axle:/etc/axle:ro # config.json, owned by root, mode 0600
      - state:/var/lib/axle

volumes:
  state:
