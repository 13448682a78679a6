//! `/metrics`, for Prometheus.

use prometheus_client::collector::Collector;
use prometheus_client::encoding::text::encode;
use prometheus_client::encoding::{DescriptorEncoder, EncodeMetric};
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::registry::Registry;

use super::NodeBackend;

#[derive(Debug)]
struct Readings {
    gauges: Vec<(&'static str, &'static str, u64)>,
    evidence: u64,
}

impl Collector for Readings {
    fn encode(&self, mut encoder: DescriptorEncoder) -> std::fmt::Result {
        for (name, help, value) in &self.gauges {
            let gauge = ConstGauge::new(*value);
            gauge.encode(encoder.encode_descriptor(name, help, None, gauge.metric_type())?)?;
        }
        let (counter, help) = (
            ConstCounter::new(self.evidence),
            "Proofs on the chain that a validator has signed conflicting messages.",
        );
        counter.encode(encoder.encode_descriptor("evidence", help, None, counter.metric_type())?)
    }
}

impl NodeBackend {
    pub(super) fn render_metrics(&self) -> String {
        let (last, status) = (self.last(), self.get_status());
        let gauges = vec![
            ("height", "The last block.", status.height),
            ("epoch", "The first height of the present validator set.", status.epoch),
            ("view", "The view within the epoch.", status.view),
            ("validators", "The size of the validator set.", last.validators().size() as u64),
            ("peers", "Nodes to which this one has a link.", status.peers as u64),
            ("ready", "1 if the node is ready.", status.ready.into()),
        ];
        let mut registry = Registry::with_prefix("paxledger");
        registry.register_collector(Box::new(Readings {
            gauges,
            evidence: last.state.records().offences().count() as u64,
        }));
        let mut text = String::new();
        encode(&mut text, &registry).expect("a string takes all that is written to it");
        text
    }
}
