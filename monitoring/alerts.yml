# Prometheus alert rules. They expect one ledger's nodes under the job "paxledger".
groups:
  - name: paxledger
    rules:
      - alert: PaxledgerNodeDown
        expr: up{job="paxledger"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Prometheus cannot reach the node."
          description: "Look at its log. A node stops by itself only when its disk fails or its data is damaged, and says so."
      - alert: PaxledgerNoQuorum
        expr: paxledger_validators_in_touch < paxledger_quorum
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The node is in touch with too few validators for anything to become final."
          description: "`paxledger validators` shows which links are down."
      - alert: PaxledgerNoSpareValidator
        expr: paxledger_validators_in_touch == paxledger_quorum and paxledger_quorum < paxledger_validators
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The loss of one more validator would stop the ledger."
          description: "`paxledger validators` shows which links are down."
      - alert: PaxledgerNotReady
        expr: paxledger_ready == 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The node is not ready."
          description: "/readyz gives the cause."
      - alert: PaxledgerBehind
        expr: max by (job) (paxledger_height offset 1m) - on (job) group_right paxledger_height > 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The node lacks blocks that others had a minute ago."
          description: "Look at its links, its disk and its CPU."
      - alert: PaxledgerEvidence
        expr: paxledger_evidence_total > paxledger_evidence_total offset 1h
        labels: { severity: critical }
        annotations:
          summary: "A validator has signed two conflicting messages."
          description: "Its key runs twice or is stolen. `paxledger evidence` names it."
      - alert: PaxledgerViewChanges
        expr: increase(paxledger_view_changes_total[10m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "Leaders are being replaced again and again."
          description: "A validator is slow or cut off, or view_timeout_ms is too short for this network."
      - alert: PaxledgerSlowFinality
        expr: histogram_quantile(0.99, rate(paxledger_finality_seconds_bucket{path="fast"}[5m])) > 2
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than 1% of fast transfers take over 2 s."
          description: "The ledger is overloaded, or senders leave gaps in their nonces."
      - alert: PaxledgerSlowDisk
        expr: histogram_quantile(0.99, rate(paxledger_journal_sync_seconds_bucket[5m])) > 0.25
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "More than 1% of journal syncs take over 250 ms."
          description: "Every vote waits for one. Give the node a faster disk, or one of its own."
      - alert: PaxledgerMissingBlocks
        expr: paxledger_missing_blocks > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The node lacks older blocks."
          description: "If the count does not fall, no peer has them: run `paxledger repair` with a backup."
      - alert: PaxledgerNeedsUpgrade
        expr: paxledger_rules_version > paxledger_newest_rules_version
        labels: { severity: warning }
        annotations:
          summary: "The admins have set rules that this release does not know."
          description: "The node stops where they begin, which `paxledger governance` shows. Install a newer release."
      - alert: PaxledgerRefusing
        expr: rate(paxledger_http_responses_total{status="503"}[5m]) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The node answers more than one request a second with 503."
          description: "It is overloaded, catching up, or still building the histories of accounts."
