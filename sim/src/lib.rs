//! A deterministic simulator for the replica.
