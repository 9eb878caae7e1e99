{{/* A value as text. Helm reads a whole number in a file as a float, and would print 20260101 as 2.0260101e+07. */}}
{{- define "lockstep.text" -}}
{{- if kindIs "float64" . }}{{ printf "%.0f" . }}{{ else if not (kindIs "invalid" .) }}{{ toString . }}{{ end -}}
{{- end -}}

{{/* For (list KEY VALUE): text that YAML may have damaged by reading it as a number, such as 1.10, 1.0 or 007. */}}
{{- define "lockstep.exactText" -}}
{{- $value := index . 1 -}}
{{- if and (kindIs "float64" $value) (or (ne $value (floor $value)) (lt $value 1000.0) (gt $value 9e15)) -}}
{{- fail (printf "%s was read as the number %v, which may not be what you wrote. Put it in quotes." (index . 0) $value) -}}
{{- end -}}
{{- include "lockstep.text" $value -}}
{{- end -}}

{{- define "lockstep.image" -}}
{{- $image := .Values.image -}}
{{- $tag := include "lockstep.exactText" (list "image.tag" $image.tag) -}}
{{- if not (and $image.repository (or $tag $image.digest)) -}}
{{- fail "Set image.repository and image.tag to the image that holds your migrations." -}}
{{- end -}}
{{- $registry := dig "imageRegistry" "" (.Values.global | default dict) -}}
{{- if and $registry (not (regexMatch "^(localhost|[^/]*[.:][^/]*)/" $image.repository)) }}{{ trimSuffix "/" $registry }}/{{ end -}}
{{- $image.repository }}{{ with $tag }}:{{ . }}{{ end }}{{ with $image.digest }}@{{ . }}{{ end -}}
{{- end -}}

{{/* The name under which this release's changes are recorded. It takes the parent chart's root, or this chart's. */}}
{{- define "lockstep.release" -}}
{{- $root := get (.Subcharts | default dict) "lockstep" | default . -}}
{{- include "lockstep.exactText" (list "migrate.release" $root.Values.migrate.release) | default (include "lockstep.image" $root) -}}
{{- end -}}

{{- define "lockstep.seconds" -}}
{{- $duration := include "lockstep.text" . -}}
{{- $unit := get (dict "ms" 0.001 "s" 1 "m" 60 "h" 3600) (regexFind "[a-z]+" $duration | default "s") -}}
{{- mulf (regexFind "[0-9.]+" $duration) $unit | ceil | int -}}
{{- end -}}

{{/* In seconds. The pod's grace is the longest, since each of Lockstep's limits is followed by a cancel and a rollback. */}}
{{- define "lockstep.limits" -}}
{{- $deadline := int .Values.job.activeDeadlineSeconds -}}
{{- $grace := include "lockstep.seconds" (include "lockstep.text" .Values.migrate.shutdownGrace | default "20s") | int -}}
{{- $limit := include "lockstep.seconds" (include "lockstep.text" .Values.migrate.shutdownLimit | default $deadline) | int | max $grace -}}
{{- $pod := include "lockstep.text" .Values.job.terminationGracePeriodSeconds | default (add $limit 15) | int -}}
{{- if le $pod $grace -}}
{{- fail "job.terminationGracePeriodSeconds must be longer than migrate.shutdownGrace, or the pod is killed before it can roll back." -}}
{{- end -}}
pod: {{ $pod | quote }}
shutdownLimit: {{ min $limit (sub $pod 15) | max $grace | quote }}
{{- /* The deadline also counts the time in which the pod is placed and its image pulled. */}}
timeout: {{ sub $deadline (min 120 (div $deadline 4)) | quote }}
{{- end -}}

{{- define "lockstep.checkCommand" -}}
{{- $migrate := .Values.migrate -}}
{{- range .Values.args -}}
{{- if regexMatch "^(undo|redo|--last-run|resolve|db:drop|db:(migrate|seed):undo.*)$" . -}}
{{- fail (printf "args may not say %s. Use migrate.command, which the chart can check." .) -}}
{{- end -}}
{{- end -}}
{{- $targets := compact (list (include "lockstep.text" $migrate.to) (include "lockstep.text" $migrate.name) (include "lockstep.text" $migrate.undoRelease)) -}}
{{- if and (eq $migrate.command "undo") (ne (len $targets) 1) -}}
{{- fail "migrate.command=undo needs either migrate.to or migrate.name, or else migrate.undoRelease. Without a target, a retried Job would revert one more." -}}
{{- end -}}
{{- if and (has $migrate.command (list "undo" "resolve")) (not (and .Values.job.enabled .Values.job.hook)) -}}
{{- fail (printf "migrate.command=%s needs job.enabled and job.hook. A later helm rollback would run a plain Job again." $migrate.command) -}}
{{- end -}}
{{- end -}}
