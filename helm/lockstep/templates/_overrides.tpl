{{/*
For a list of variables, the more specific last: that list as JSON, with each name once, since Helm 4 refuses a repeat.

The container gets the values that Kubernetes would have made of the whole list. There the last entry of a name wins,
and $(NAME) reads the entry before it, as in DATABASE_URL=$(DATABASE_URL)?sslmode=require. So an entry that loses is
dropped, unless a reference reads it. Then it keeps its place under another name, and the reference follows it.
*/}}
{{- define "lockstep.eachOnce" -}}
{{- $kept := list -}}
{{- range $at, $variable := . -}}
  {{- $name := $variable.name -}}
  {{- $readers := list -}}
  {{- $overrides := 0 -}}
  {{- range slice $ (add1 $at) -}}
    {{- if not $overrides }}{{ $readers = append $readers . }}{{ end -}}
    {{- if and (eq .name $name) (not (include "lockstep.isOptional" .)) }}{{ $overrides = add1 $overrides }}{{ end -}}
  {{- end -}}

  {{- $isRead := false -}}
  {{- $alias := printf "OVERRIDDEN_%d_%s" $overrides $name -}}
  {{- range ternary $readers list (gt $overrides 0) -}}
    {{- $value := include "lockstep.renameReference" (list (.value | default "") $name $alias) -}}
    {{- if ne $value (.value | default "") }}{{ $isRead = true }}{{ $_ := set . "value" $value }}{{ end -}}
  {{- end -}}

  {{- if $isRead }}{{ $_ := set $variable "name" $alias }}{{ end -}}
  {{- if or $isRead (not $overrides) }}{{ $kept = append $kept $variable }}{{ end -}}
{{- end -}}
{{- toJson $kept -}}
{{- end -}}

{{/* An optional key may be missing, and then the earlier entry of that name counts. Only a repeat can say that. */}}
{{- define "lockstep.isOptional" -}}
{{- range .valueFrom }}{{ if and (kindIs "map" .) .optional }}true{{ end }}{{ end -}}
{{- end -}}

{{/* For (list TEXT OLD NEW). Kubernetes reads $$ as a plain $, so $$(OLD) is no reference. */}}
{{- define "lockstep.renameReference" -}}
{{- $parts := list -}}
{{- range splitList "$$" (index . 0) -}}
  {{- $parts = append $parts (replace (printf "$(%s)" (index $ 1)) (printf "$(%s)" (index $ 2)) .) -}}
{{- end -}}
{{- join "$$" $parts -}}
{{- end -}}
