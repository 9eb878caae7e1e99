{{/* Cuts (list NAME LENGTH) to that length. A name that was cut ends in a hash, so that two stay apart. */}}
{{- define "lockstep.fit" -}}
{{- $name := index . 0 -}}
{{- $length := int (index . 1) -}}
{{- if le (len $name) $length -}}
{{- $name -}}
{{- else -}}
{{- printf "%s-%s" (regexReplaceAll "[-.]+$" (trunc (int (sub $length 7)) $name) "") (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- end -}}

{{- define "lockstep.fullname" -}}
{{- $name := printf "%s-%s" .Release.Name (.Values.nameOverride | default .Chart.Name | lower) -}}
{{- include "lockstep.fit" (list (.Values.fullnameOverride | default $name) 63) -}}
{{- end -}}

{{- define "lockstep.jobName" -}}
{{- $suffix := "" -}}
{{- with .Values.job.nameSuffix }}{{ $suffix = print "-" . }}{{ end -}}
{{- if not .Values.job.hook -}}
{{- /* A Job cannot be changed, so each run needs a new name. Under Argo CD the revision is always 1. */ -}}
{{- $suffix = printf "%s-%d-%s" $suffix (int .Release.Revision) (include "lockstep.jobSpec" . | sha256sum | trunc 8) -}}
{{- end -}}
{{- include "lockstep.fit" (list (include "lockstep.fullname" .) (sub 63 (len $suffix))) }}{{ $suffix -}}
{{- end -}}

{{- define "lockstep.labels" -}}
{{- $labels := dict "app.kubernetes.io/instance" .Release.Name "app.kubernetes.io/component" "migration" -}}
{{- $_ := set $labels "app.kubernetes.io/name" (include "lockstep.fit" (list (.Values.nameOverride | default .Chart.Name) 63)) -}}
{{- $_ := set $labels "app.kubernetes.io/managed-by" .Release.Service -}}
{{- merge $labels (.Values.commonLabels | default dict) | toYaml -}}
{{- end -}}

{{/*
For (list ROOT WEIGHT GIVEN): the hook's annotations, overridden by those given. Argo CD reads Helm's too, but ignores
them on a resource that has a hook annotation of its own.
*/}}
{{- define "lockstep.annotations" -}}
{{- $job := (index . 0).Values.job -}}
{{- $all := dict -}}
{{- if $job.hook -}}
{{- $all = dict "helm.sh/hook" (get $job.annotations "helm.sh/hook" | default "pre-install,pre-upgrade") -}}
{{- $_ := set $all "helm.sh/hook-weight" (index . 1 | int | toString) -}}
{{- $_ := set $all "helm.sh/hook-delete-policy" "before-hook-creation" -}}
{{- end -}}
{{- range $key, $value := index . 2 -}}
{{- $_ := set $all $key $value -}}
{{- if and (hasPrefix "helm.sh/" $key) (not $value) }}{{ $_ := unset $all $key }}{{ end -}}
{{- end -}}
{{- with $all }}{{ toYaml . }}{{ end -}}
{{- end -}}

{{/* A hook would delete an account of that name, and its cloud role with it, so a name alone never creates one. */}}
{{- define "lockstep.createsServiceAccount" -}}
{{- $account := .Values.serviceAccount -}}
{{- if or $account.create (and $account.annotations (not $account.name)) }}true{{ end -}}
{{- end -}}

{{- define "lockstep.serviceAccountName" -}}
{{- if or .Values.serviceAccount.name (include "lockstep.createsServiceAccount" .) -}}
{{- tpl .Values.serviceAccount.name . | default (include "lockstep.fullname" .) -}}
{{- end -}}
{{- end -}}
