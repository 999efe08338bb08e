# Prometheus rules for every store. docs/reference/operations.md says what to do about each alert.
# Series need the labels `namespace` and `store`, as the chart's PodMonitors give them.
groups:
  - name: zoolander.objective
    rules:
      # The proxies go on counting misses while the operator is down, so its last word is kept.
      - record: store:zoolander_objective_level:ratio
        expr: |
          max by (namespace, store) (zoolander_objective_level_ratio)
          or
          max by (namespace, store) (last_over_time(zoolander_objective_level_ratio[1d]))
      - record: store:zoolander_misses:ratio_rate5m
        expr: |
          sum by (namespace, store) (rate(zoolander_misses_total[5m]))
          /
          sum by (namespace, store) (rate(zoolander_response_seconds_count[5m]))
      - record: store:zoolander_misses:ratio_rate30m
        expr: |
          sum by (namespace, store) (rate(zoolander_misses_total[30m]))
          /
          sum by (namespace, store) (rate(zoolander_response_seconds_count[30m]))
      - record: store:zoolander_misses:ratio_rate1h
        expr: |
          sum by (namespace, store) (rate(zoolander_misses_total[1h]))
          /
          sum by (namespace, store) (rate(zoolander_response_seconds_count[1h]))
      - record: store:zoolander_misses:ratio_rate6h
        expr: |
          sum by (namespace, store) (rate(zoolander_misses_total[6h]))
          /
          sum by (namespace, store) (rate(zoolander_response_seconds_count[6h]))

      # 1 - level ^ N is about N budgets for a strict objective, and stays below 1 for a loose one.
      # The floor of ten misses keeps a nearly idle store from paging for a single slow access.
      - alert: ZoolanderFastBurn
        expr: |
          store:zoolander_misses:ratio_rate1h > 1 - store:zoolander_objective_level:ratio ^ 14.4
          and
          store:zoolander_misses:ratio_rate5m > 1 - store:zoolander_objective_level:ratio ^ 14.4
          and
          sum by (namespace, store) (increase(zoolander_misses_total[1h])) >= 10
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A store is spending its miss budget 14 times too fast.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} missed {{ $value | humanizePercentage }} of
            its accesses in the last hour.

      - alert: ZoolanderSlowBurn
        expr: |
          store:zoolander_misses:ratio_rate6h > 1 - store:zoolander_objective_level:ratio ^ 6
          and
          store:zoolander_misses:ratio_rate30m > 1 - store:zoolander_objective_level:ratio ^ 6
          and
          sum by (namespace, store) (increase(zoolander_misses_total[6h])) >= 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A store is spending its miss budget 6 times too fast.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} missed {{ $value | humanizePercentage }} of
            its accesses in the last six hours.

      # An average, since a store on the edge is in and out of reach from one decision to the next.
      - alert: ZoolanderObjectiveOutOfReach
        expr: |
          max by (namespace, store) (avg_over_time(zoolander_decision{reason="OutOfReach"}[10m]))
          > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: No layout within the bounds will do for a store.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} cannot be sized to meet its objective. Its
            status.decision names the obstacle.

      - alert: ZoolanderModelError
        expr: |
          store:zoolander_misses:ratio_rate30m
          > 3 * max by (namespace, store) (1 - avg_over_time(zoolander_predicted_level_ratio[30m]))
          and
          store:zoolander_misses:ratio_rate30m > 1 - store:zoolander_objective_level:ratio
          and
          sum by (namespace, store) (increase(zoolander_misses_total[30m])) >= 10
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: A store misses far more than the model predicts.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} misses {{ $value | humanizePercentage }} of
            its accesses, over three times the prediction.

  - name: zoolander.stores
    rules:
      # One failed step makes the condition unknown for a moment, which must not restart the wait.
      - alert: ZoolanderStoreNotReady
        expr: |
          max by (namespace, store) (
            max_over_time(zoolander_condition{condition="Ready", status="false"}[2m])
          ) == 1
          unless on (namespace, store)
          zoolander_condition{condition="Ready", status="true"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A store is not serving.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} is not ready. Its status.decision says why.

      - alert: ZoolanderDuplicateOutOfSync
        expr: |
          max by (namespace, store, partition, duplicate) (zoolander_in_sync) == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A duplicate is down, behind or disputed.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.store }}, duplicate {{ $labels.duplicate }} of
            partition {{ $labels.partition }} is out of sync.

      - alert: ZoolanderStoreDegraded
        expr: |
          max by (namespace, store) (zoolander_condition{condition="Degraded", status="true"}) == 1
          unless on (namespace, store)
          zoolander_in_sync == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A store is degraded, though no duplicate is out of sync.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} is degraded. The condition's message says
            why.

      # A proxy's own series has neither partition nor duplicate, so the alert is for the store.
      - alert: ZoolanderWrongClock
        expr: |
          max by (namespace, store) (abs(zoolander_clock_offset_seconds)) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A proxy, a duplicate or a witness has a wrong clock.
          description: >-
            A clock in {{ $labels.namespace }}/{{ $labels.store }} is off by
            {{ $value | humanizeDuration }}. The message of Degraded says whose.

      - alert: ZoolanderMembersDown
        expr: |
          max by (namespace, store, partition, duplicate) (zoolander_members_down) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A duplicate of three nodes has lost a member.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.store }}, the agent of duplicate
            {{ $labels.duplicate }} of partition {{ $labels.partition }} cannot reach {{ $value }}
            of its members.

      - alert: ZoolanderHeapPressure
        expr: |
          max by (namespace, store, partition) (zoolander_data_heap_bytes)
          / on (namespace, store) group_left
          min by (namespace, store) (zoolander_data_capacity_bytes)
          >= 0.8
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A ZooKeeper is nearly full.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.store }}, partition {{ $labels.partition }} has
            used {{ $value | humanizePercentage }} of the heap that its data may take.

      - alert: ZoolanderHeapPressure
        expr: |
          max by (namespace, store, partition) (zoolander_data_heap_bytes)
          / on (namespace, store) group_left
          min by (namespace, store) (zoolander_data_capacity_bytes)
          >= 0.98
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A ZooKeeper is full, or about to be, and then refuses to grow.
          description: >-
            In {{ $labels.namespace }}/{{ $labels.store }}, partition {{ $labels.partition }} has
            used {{ $value | humanizePercentage }} of the heap that its data may take.

      - alert: ZoolanderCertificateExpiring
        expr: |
          min by (namespace, store, use) (zoolander_certificate_expiry_timestamp_seconds) - time()
          < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A certificate expires within a week.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} has a certificate for {{ $labels.use }} with
            under a week left.

      - alert: ZoolanderCertificateExpiring
        expr: |
          min by (namespace, store, use) (zoolander_certificate_expiry_timestamp_seconds) - time()
          < 86400
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A certificate expires within a day, or has expired.
          description: >-
            {{ $labels.namespace }}/{{ $labels.store }} has a certificate for {{ $labels.use }} with
            under a day left.

      - alert: ZoolanderBackupFailing
        expr: |
          max by (namespace, store) (zoolander_condition{condition="BackedUp", status="false"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: A store's last scheduled backup failed.
          description: >-
            The condition BackedUp of {{ $labels.namespace }}/{{ $labels.store }} gives the cause.

  - name: zoolander.operator
    rules:
      - alert: ZoolanderOperatorStalled
        expr: |
          time() - max by (namespace, store) (zoolander_last_step_timestamp_seconds) > 300
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: A store's control loop is failing or hanging.
          description: >-
            No step has succeeded for {{ $labels.namespace }}/{{ $labels.store }} in
            {{ $value | humanizeDuration }}.

      - alert: ZoolanderOperatorAbsent
        expr: |
          absent(zoolander_operator_info)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The operator is down, or is not scraped.
          description: >-
            Stores keep serving, but none is resized and the alerts on their conditions are blind.
