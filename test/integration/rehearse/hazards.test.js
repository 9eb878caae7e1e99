// The hazards are those that strong_migrations, Squawk and Atlas list.
const { migration, onBothEngines } = require('../../support');
const { ONE_IN } = require('../../support/depth');
const { scriptOf, TABLE } = require('./hazards/kit');

const SIDES = ['safe', 'unsafe'];

onBothEngines((engine) => {
  const pairs = { ...require('./hazards/both'), ...require(`./hazards/${engine.dialect}`) };

  for (const [title, pair] of Object.entries(pairs).filter((_, at) => at % ONE_IN === 0)) {
    const isOffered = pair.version?.test(engine.server?.version) ?? true;
    (isOffered ? test : test.skip)(`${title} raises ${pair.rule}, and its safe form nothing`, async () => {
      const app = await engine.app();
      const codeOf = (steps, side) => scriptOf(steps).replaceAll('TBL', `${side}0`).replaceAll('DBNAME', app.database);
      const setUp = SIDES.map((side) => codeOf([TABLE, pair.start], side));
      app.add({ '0.js': migration([scriptOf('CREATE TABLE parent (id int PRIMARY KEY)'), ...setUp].join('\n')) });
      for (const side of SIDES) {
        app.add({ [`${side}.js`]: `// lockstep:accept no-undo\n${migration(codeOf(pair[side], side), null)}` });
      }

      const result = await app.run('rehearse --from 0');
      expect(result).toExit(0);
      // A file that was not judged has no findings either, and would pass for a safe one.
      expect(result.all('rehearsal.done').map(({ migration }) => migration)).toEqual(['safe.js', 'unsafe.js']);
      const rulesOf = (name) =>
        result.all('finding').flatMap(({ migration, rule }) => (migration === name ? rule : []));
      expect(rulesOf('safe.js').filter((rule) => rule !== 'not-atomic')).toEqual([]);
      expect(rulesOf('unsafe.js')).toContain(pair.rule);
    });
  }
});
