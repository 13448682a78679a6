FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --package paxledger

FROM debian:bookworm-slim
# A new volume takes the owner of the folder that it covers.
RUN useradd --uid 10001 --user-group --home-dir /var/lib/paxledger --shell /usr/sbin/nologin paxledger \
    && install -d -m 700 -o paxledger -g paxledger /etc/paxledger /var/lib/paxledger
COPY --from=build /source/target/release/paxledger /usr/local/bin/
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/paxledger/
USER 10001:10001
WORKDIR /etc/paxledger
ENV PAXLEDGER_GENESIS=/etc/paxledger/genesis.json \
    PAXLEDGER_DATA=/var/lib/paxledger/data
VOLUME /var/lib/paxledger
EXPOSE 7100 7200
ENTRYPOINT ["paxledger"]
CMD ["node", "--key", "node.key", "--rpc", "0.0.0.0:7200"]
