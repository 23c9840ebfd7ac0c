# Untested: this file has not been built. docs/operations.md says how to run the image.
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --locked --release -p payerd && mkdir /data

# It has the C library and the usual certificate authorities, and no shell.
FROM gcr.io/distroless/cc-debian12:nonroot
COPY --from=build /source/target/release/payerd /usr/local/bin/payerd
COPY --from=build --chown=nonroot:nonroot /data /var/lib/payerd
WORKDIR /var/lib/payerd
VOLUME /var/lib/payerd
ENV PAYERD_LISTEN=0.0.0.0:8080
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/payerd"]
CMD ["serve", "--config", "/etc/payerd/payerd.toml"]
