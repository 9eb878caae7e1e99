{{/* Under --reuse-values, an older chart's values have no tenants. */}}
{{- define "lockstep.hasTenants" -}}
{{- with .Values.tenants -}}
{{- if and .query .existingSecret }}{{ fail "Set only one of tenants.query and tenants.existingSecret." }}{{ end -}}
{{- if or .names .query .existingSecret }}true
{{- else if gt (int .shards) 1 }}{{ fail "tenants.shards needs tenants.names, tenants.query or tenants.existingSecret." }}{{ end -}}
{{- end -}}
{{- end -}}

{{/* The number of the Job's indexes, or nothing for an ordinary Job. Only a command that changes tenants is spread. */}}
{{- define "lockstep.shards" -}}
{{- if and (include "lockstep.hasTenants" .) (has .Values.migrate.command (list "up" "seed" "undo")) -}}
{{- if gt (int .Values.tenants.shards) 1 }}{{ int .Values.tenants.shards }}{{ end -}}
{{- end -}}
{{- end -}}

{{/* For (list KEY NAMES): one on each line, with any comma kept as part of its name. */}}
{{- define "lockstep.tenantList" -}}
{{- $names := list -}}
{{- range index . 1 }}{{ $names = append $names (include "lockstep.exactText" (list (index $ 0) .) | replace "," "\\,") }}{{ end -}}
{{- join "\n" $names -}}
{{- end -}}

{{/* As JSON, by the variables' names. A command ignores those that are not for it. */}}
{{- define "lockstep.tenantVariables" -}}
{{- $variables := dict -}}
{{- if include "lockstep.hasTenants" . -}}
{{- with .Values.tenants -}}
{{- $_ := set $variables "MIGRATE_TENANTS" (include "lockstep.tenantList" (list "tenants.names" .names)) -}}
{{- $_ := set $variables "MIGRATE_CANARY" (include "lockstep.tenantList" (list "tenants.canary" .canary)) -}}
{{- $_ := set $variables "MIGRATE_TENANTS_QUERY" .query -}}
{{- $_ := set $variables "MIGRATE_TENANTS_FILE" (ternary "/etc/lockstep/tenants/list" "" (not (empty .existingSecret))) -}}
{{- $_ := set $variables "MIGRATE_TENANT_KIND" .kind -}}
{{- $_ := set $variables "MIGRATE_SHARED_SCHEMA" .sharedSchema -}}
{{- $_ := set $variables "MIGRATE_CREATE_TENANTS" (ternary "true" "" (eq true (.create | default false))) -}}
{{- $_ := set $variables "MIGRATE_CONCURRENCY" (.concurrency | default 2) -}}
{{- $_ := set $variables "MIGRATE_MAX_FAILURES" .maxFailures -}}
{{- $_ := set $variables "MIGRATE_TOLERATE" (.tolerate | default "") -}}
{{- end -}}
{{- end -}}
{{- toJson $variables -}}
{{- end -}}
