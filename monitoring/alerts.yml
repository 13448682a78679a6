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
      # Free space rises and falls as the node compacts and prunes. So the rate of growth is taken between the peaks
      # of two windows, and the room that is left from the lowest point of the later one.
      - alert: PaxledgerDiskFullInAWeek
        expr: >
          min_over_time(paxledger_disk_free_bytes[3h])
          < 7 * (max_over_time(paxledger_disk_free_bytes[3h] offset 1d) - max_over_time(paxledger_disk_free_bytes[3h]))
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "At the rate of the last day, the disk is full within a week."
          description: "Enlarge the disk, or start the node with --retain or --archive. paxledger_folder_bytes shows what grows."
      - alert: PaxledgerDiskFullInADay
        expr: >
          min_over_time(paxledger_disk_free_bytes[1h])
          < 8 * (max_over_time(paxledger_disk_free_bytes[1h] offset 3h) - max_over_time(paxledger_disk_free_bytes[1h]))
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "At the rate of the last three hours, the disk is full within a day."
          description: "The node stops when it is. Enlarge the disk, or start the node with --retain or --archive."
      - alert: PaxledgerDiskLow
        expr: min_over_time(paxledger_disk_free_bytes[1h]) < clamp_min(0.05 * paxledger_disk_size_bytes, 2e9)
        labels: { severity: warning }
        annotations:
          summary: "The disk has had less than 5% or less than 2 GB free in the last hour."
          description: "The node needs spare room to compact its files, and stops when the disk is full. Make room."
      - alert: PaxledgerMemoryHigh
        expr: paxledger_memory_bytes > 0.8 * paxledger_memory_limit_bytes
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The node uses over 80% of the memory that it may."
          description: "Memory grows with the number of accounts. Raise the limit before the system kills the node."
      - alert: PaxledgerOpenFilesHigh
        expr: paxledger_open_files > 0.9 * paxledger_open_files_limit
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The node has over 90% of the open files that it may."
          description: "Most are clients' connections. Raise the limit, with LimitNOFILE= under systemd."
      # With four waiting, the node closes no more, and the live database grows instead.
      - alert: PaxledgerConversionStuck
        expr: >
          paxledger_unconverted_databases >= 4
          or (paxledger_unconverted_databases > 0 and changes(paxledger_archive_bytes[30m]) == 0)
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "Blocks do not move to archive files, or too slowly."
          description: "The log gives the cause, which is often a full disk. Until it is mended, memory and start-up time grow."
      # The first upload of a long chain takes hours, but its queue gets shorter.
      - alert: PaxledgerUploadStuck
        expr: min_over_time(paxledger_cold_waiting_files[1h]) > 0 and paxledger_cold_waiting_files >= paxledger_cold_waiting_files offset 1h
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "Archive files do not move to cold storage, or too slowly."
          description: "The log gives the cause. Consensus goes on, but the files pile up on the local disk."
      - alert: PaxledgerColdStorageFailing
        expr: increase(paxledger_cold_failures_total[10m]) > 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Requests to cold storage keep failing."
          description: "The log gives the cause. Until it is mended, queries for old blocks may get 503."
