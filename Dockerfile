FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo build --locked --profile dist --bin sluicegate && image/rootfs target/dist/sluicegate /rootfs

# To use a binary that is already built: image/rootfs BINARY DIR/rootfs, then --build-context build=DIR.
FROM scratch
COPY --from=build /rootfs /
LABEL org.opencontainers.image.title="sluicegate" \
      org.opencontainers.image.description="An authorization gateway that filters rows and fields, and its operator" \
      org.opencontainers.image.licenses="Apache-2.0"
ENV PATH=/usr/local/bin
USER 65532:65532
ENTRYPOINT ["/usr/local/bin/sluicegate"]
