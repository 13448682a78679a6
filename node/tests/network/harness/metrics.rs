//! Reading `/metrics`.

use std::collections::BTreeMap;

use super::{Network, text};

/// Each sample's value, by its name and labels. Names lack their `paxledger_`, and labels their quotation marks,
/// as in `ballots_total{kind=fast}`.
pub struct Metrics(pub BTreeMap<String, f64>);

impl Metrics {
    pub fn parse(exposition: &str) -> Self {
        let sample = |line: &str| {
            let (series, value) = line.strip_prefix("paxledger_").unwrap().rsplit_once(' ').unwrap();
            (series.replace('"', ""), value.parse().unwrap())
        };
        Self(exposition.lines().filter(|line| !line.starts_with('#')).map(sample).collect())
    }

    #[track_caller]
    pub fn get(&self, series: &str) -> f64 {
        *self.0.get(series).unwrap_or_else(|| panic!("there is no metric {series}"))
    }

    /// How often a rule of the protocol has run.
    #[track_caller]
    pub fn steps(&self, rule: &str) -> f64 {
        self.get(&format!("protocol_steps_total{{rule={rule}}}"))
    }
}

impl Network {
    pub fn metrics(&self, node: usize) -> Metrics {
        Metrics::parse(text(&self.get_bytes(node, "/metrics").1))
    }
}
