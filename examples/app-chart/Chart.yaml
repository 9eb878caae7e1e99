apiVersion: v2
name: shop
description: An example application, migrated by a hook Job and gated by an init container
version: 0.1.0
dependencies:
  - name: lockstep
    version: 0.1.0
    condition: lockstep.enabled
    repository: file://../../helm/lockstep
