const { cpSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');
const { CHART, hasHelm, HELM_VERSIONS, helmOf } = require('../support/helm');
const { releasedFile, RELEASES } = require('../support/released');

for (const version of HELM_VERSIONS) {
  (hasHelm ? test : test.skip).each(RELEASES)(
    `Helm ${version} renders this chart with the defaults of %s, as --reuse-values does`,
    (release) => {
      const helm = helmOf(version);
      const chart = join(helm.scratch(), 'lockstep');
      cpSync(CHART, chart, { recursive: true });
      writeFileSync(join(chart, 'values.yaml'), releasedFile(release, 'helm/lockstep/values.yaml'));
      const values = { image: { repository: 'shop', tag: 'v1' }, database: { existingSecret: 'db' } };
      expect(JSON.stringify(helm.render(values, { chart }))).toContain('shop:v1');
    },
  );
}
