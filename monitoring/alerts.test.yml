# Tests of the rules that do more than compare two figures. Run: promtool test rules monitoring/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 5m
tests:
  - name: A disk that fills is reported a week ahead, and again a day ahead
    interval: 1h
    input_series:
      # 24 GB a day, so it is full after 10 days.
      - series: paxledger_disk_free_bytes{instance="a"}
        values: 240e9-1e9x239
    promql_expr_test:
      - { expr: &alerts 'count by (alertname) (ALERTS{alertstate="firing"})', eval_time: 2d12h, exp_samples: [] }
      - expr: *alerts
        eval_time: 3d6h
        exp_samples: [{ labels: '{alertname="PaxledgerDiskFullInAWeek"}', value: 1 }]
      - expr: *alerts
        eval_time: 9d3h
        exp_samples:
          - { labels: '{alertname="PaxledgerDiskFullInAWeek"}', value: 1 }
          - { labels: '{alertname="PaxledgerDiskFullInADay"}', value: 1 }

  - name: A saw-tooth is no growth, and does not hide growth
    interval: 5m
    input_series:
      # Each loses 22 GB in an hour, and gets it back. The second gets 1 GB less.
      - series: paxledger_disk_free_bytes{instance="steady"}
        values: >-
          40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11
          40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11
          40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11
          40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11 40e9-2e9x11
      - series: paxledger_disk_free_bytes{instance="growing"}
        values: >-
          200e9-2e9x11 199e9-2e9x11 198e9-2e9x11 197e9-2e9x11 196e9-2e9x11 195e9-2e9x11 194e9-2e9x11 193e9-2e9x11
          192e9-2e9x11 191e9-2e9x11 190e9-2e9x11 189e9-2e9x11 188e9-2e9x11 187e9-2e9x11 186e9-2e9x11 185e9-2e9x11
          184e9-2e9x11 183e9-2e9x11 182e9-2e9x11 181e9-2e9x11 180e9-2e9x11 179e9-2e9x11 178e9-2e9x11 177e9-2e9x11
          176e9-2e9x11 175e9-2e9x11 174e9-2e9x11 173e9-2e9x11 172e9-2e9x11 171e9-2e9x11 170e9-2e9x11 169e9-2e9x11
    promql_expr_test:
      - expr: count by (alertname, instance) (count_over_time(ALERTS[2d]))
        eval_time: 31h
        exp_samples: [{ labels: '{alertname="PaxledgerDiskFullInAWeek", instance="growing"}', value: 2 }]

  - name: A long conversion is stuck only if it makes no progress
    interval: 5m
    input_series:
      - { series: 'paxledger_unconverted_databases{instance="working"}', values: 1x36 }
      - { series: 'paxledger_archive_bytes{instance="working"}', values: 0+1e9x36 }
      - { series: 'paxledger_unconverted_databases{instance="stuck"}', values: 1x36 }
      - { series: 'paxledger_archive_bytes{instance="stuck"}', values: 1e9x36 }
      - { series: 'paxledger_unconverted_databases{instance="idle"}', values: 0x36 }
      - { series: 'paxledger_archive_bytes{instance="idle"}', values: 1e9x36 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: [{ labels: '{alertname="PaxledgerConversionStuck", instance="stuck"}', value: 1 }]

  - name: A long queue of uploads is stuck only if it gets no shorter
    interval: 5m
    input_series:
      - { series: 'paxledger_cold_waiting_files{instance="working"}', values: 1000-10x36 }
      - { series: 'paxledger_cold_waiting_files{instance="stuck"}', values: 1x36 }
      - { series: 'paxledger_cold_waiting_files{instance="idle"}', values: 0x36 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 3h
        exp_samples: [{ labels: '{alertname="PaxledgerUploadStuck", instance="stuck"}', value: 1 }]
