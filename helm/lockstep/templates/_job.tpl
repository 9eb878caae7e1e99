{{- define "lockstep.jobSpec" -}}
{{- $values := .Values -}}
{{- $limits := include "lockstep.limits" . | fromYaml -}}
{{- $migrate := deepCopy $values.migrate -}}
{{- if not (or (include "lockstep.text" $migrate.timeout) (eq $migrate.command "wait")) }}{{ $_ := set $migrate "timeout" (print $limits.timeout "s") }}{{ end -}}
{{- $shards := include "lockstep.shards" . -}}
{{- if $shards -}}
completionMode: Indexed
completions: {{ $shards }}
parallelism: {{ $shards }}
backoffLimitPerIndex: {{ int $values.job.backoffLimit }}
{{- else -}}
backoffLimit: {{ int $values.job.backoffLimit }}
{{- end }}
activeDeadlineSeconds: {{ int $values.job.activeDeadlineSeconds }}
{{- with include "lockstep.text" $values.job.ttlSecondsAfterFinished }}
{{- if and (eq . "0") (not $values.job.hook) }}
{{- fail "With job.hook=false, job.ttlSecondsAfterFinished may not be 0: the Job can be gone before Helm has seen it succeed. Leave it empty, or make it longer than Helm's --timeout." }}
{{- end }}
ttlSecondsAfterFinished: {{ . }}
{{- end }}
{{- $job := dict "root" . "migrate" $migrate "account" (include "lockstep.serviceAccountName" .) "hasToken" $values.automountServiceAccountToken "shards" $shards }}
{{ include "lockstep.jobPods" $job }}
{{- end -}}

{{/*
What both Jobs have, for a dict of "root", "migrate", "account" and "hasToken". It may have further "labels" for the pod, "shards",
and further "finalCodes", after which the Job is not tried again.
*/}}
{{- define "lockstep.jobPods" -}}
{{- $root := .root -}}
{{- $values := $root.Values -}}
{{- $limits := include "lockstep.limits" $root | fromYaml -}}
{{- $migrate := set .migrate "shutdownLimit" (print $limits.shutdownLimit "s") -}}
podFailurePolicy:
  rules:
    {{- /* First, as the first rule that matches decides: an eviction is nobody's failure. */}}
    - action: Ignore
      onPodConditions:
        - type: DisruptionTarget
          status: "True"
    {{- /* A failed migration, bad input, history and files at odds, half-applied, findings, a full heap: no retry can help. */}}
    {{- /* FailJob would kill the other shards in the middle of their tenants, and their logs with them. */}}
    - action: {{ if .shards }}FailIndex{{ else }}FailJob{{ end }}
      onExitCodes:
        containerName: migrate
        operator: In
        values: {{ concat (list 1 2 5 6) (.finalCodes | default list) (list 8 134 139) | toJson }}
template:
  metadata:
    labels:
      {{- merge (dict) (.labels | default dict) $values.podLabels (include "lockstep.labels" $root | fromYaml) | toYaml | nindent 6 }}
    {{- with $values.podAnnotations }}
    annotations:
      {{- toYaml . | nindent 6 }}
    {{- end }}
  spec:
    restartPolicy: Never
    enableServiceLinks: false
    automountServiceAccountToken: {{ .hasToken }}
    terminationGracePeriodSeconds: {{ $limits.pod }}
    {{- $optional := pick $values "nodeSelector" "tolerations" "affinity" "topologySpreadConstraints" "priorityClassName" }}
    {{- $pullSecrets := list }}
    {{- range concat $values.imagePullSecrets (dig "imagePullSecrets" list ($values.global | default dict) | default list) }}
    {{- $name := . }}
    {{- if kindIs "map" . }}{{ $name = .name }}{{ end }}
    {{- $pullSecrets = append $pullSecrets (dict "name" (tpl (toString $name) $root)) }}
    {{- end }}
    {{- $_ := set $optional "imagePullSecrets" (uniq $pullSecrets) }}
    {{- $_ := set $optional "securityContext" $values.podSecurityContext }}
    {{- $_ := set $optional "serviceAccountName" .account }}
    {{- range $key, $value := $optional }}
    {{- if $value }}
    {{- dict $key $value | toYaml | nindent 4 }}
    {{- end }}
    {{- end }}
    {{- $before := list }}
    {{- /* restartPolicy: Always is what makes it a sidecar, which ends with the Job. */}}
    {{- range $values.sidecars }}{{ $before = append $before (set (deepCopy .) "restartPolicy" "Always") }}{{ end }}
    {{- with concat $before (deepCopy ($values.initContainers | default list)) }}
    initContainers:
      {{- range . }}
      {{- if not .securityContext }}{{ $_ := set . "securityContext" $values.securityContext }}{{ end }}
      {{- list . | toYaml | nindent 6 }}
      {{- end }}
    {{- end }}
    containers:
      {{- $container := dict "root" $root "name" "migrate" "migrate" $migrate "database" $values.database "extraEnv" $values.extraEnv "extraEnvFrom" $values.extraEnvFrom "shards" .shards }}
      {{- include "lockstep.container" $container | nindent 6 }}
    {{- with include "lockstep.volumes" $root }}
    volumes:
      {{- . | nindent 6 }}
    {{- end }}
{{- end -}}
