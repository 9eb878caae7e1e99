# Prometheus rules for Lockstep's chart, on the metrics of kube-state-metrics. docs/guides/alerts.md explains them.
groups:
  - name: lockstep
    rules:
      # A Job whose name ends in -once was started by a person, who is watching it.
      - alert: LockstepJobFailed
        expr: kube_job_failed{condition="true", job_name=~".*-lockstep(-.*)?", job_name!~".*-once"} == 1
        labels:
          severity: critical
        annotations:
          summary: 'The migration Job {{ $labels.namespace }}/{{ $labels.job_name }} has failed.'

      # The post-deploy Job is left out, since a backfill may rightly take hours.
      - alert: LockstepJobSlow
        expr: kube_job_status_active{job_name=~".*-lockstep(-.*)?", job_name!~".*-lockstep-post-.*"} > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: 'The migration Job {{ $labels.namespace }}/{{ $labels.job_name }} is holding up a deploy.'

      # A pod keeps the exit code of a failed try after a later try has succeeded, so the rule also asks whether it is ready.
      - alert: LockstepPodsHeldBack
        expr: |
          kube_pod_init_container_status_last_terminated_exitcode{container=~"lockstep(-merged)?"} > 0
          and on (namespace, pod, container) kube_pod_init_container_status_ready == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: 'The pod {{ $labels.namespace }}/{{ $labels.pod }} cannot start: Lockstep exits {{ $value }}.'
