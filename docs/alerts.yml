# Example alert rules for Prometheus. They assume that the daemon's scrape job is named "asfrec".
groups:
  - name: asfrec
    rules:
      - alert: AsfrecDown
        expr: up{job="asfrec"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"

      - alert: AsfrecDroppingPackets
        expr: increase(asfrec_skipped_datagrams_total{cause=~"droppedByDisk|droppedByKernel|overLimit"}[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} is losing packets: {{ $labels.cause }}"

      - alert: AsfrecSourceSilent
        expr: asfrec_session_silent == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} gets no RTP"

      - alert: AsfrecSessionFailed
        expr: asfrec_session_failed == 1 unless asfrec_session_silent == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.session }} is failing; /api/sessions gives the cause"

      - alert: AsfrecRefusingCalls
        expr: increase(asfrec_calls_refused_total[5m]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has refused calls; the log gives the cause"

      - alert: AsfrecFault
        expr: asfrec_faults > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a fault; /healthz names it"

      - alert: AsfrecFinalizeFailing
        expr: increase(asfrec_finalize_failures_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} failed to finalize a file, or found it damaged or gone; the log names it"

      - alert: AsfrecCommandsFailing
        expr: increase(asfrec_command_failures_total[15m]) > 0 and asfrec_commands_waiting > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "onSegment commands on {{ $labels.instance }} keep failing"

      - alert: AsfrecDeletedUnprocessed
        expr: increase(asfrec_deleted_unprocessed_files_total[1h]) > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} ran out of room, and deleted files whose command had not succeeded"

      - alert: AsfrecDiskNearlyFull
        expr: asfrec_disk_free_bytes / asfrec_disk_size_bytes < 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "the disk of {{ $labels.instance }} has less than 5% free"

      - alert: AsfrecReloadFailed
        expr: asfrec_last_reload_failed == 1
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refused its new config, and runs the old one"
