const { onBothEngines, proxyFor } = require('../../support');
const { ONE_IN } = require('../../support/depth');
const { EFFECTS_TABLE, judge, mixedSet } = require('../../support/mixed-set');
const { seededRandom } = require('../../support/random');

const CRASH_TEST_MS = 600_000;
const AT_ONCE = 2;

// Cuts the connection after each request in turn, until a run gets through uncut.
onBothEngines((engine) => {
  test.each(['up', 'undo --all'])(
    'a cut between two statements of %s leaves each migration applied once, not at all, or marked',
    async (command) => {
      const random = seededRandom();
      const files = mixedSet(engine.dialect, random);
      const codes = [];

      async function cutAfter(boundary, abruptly) {
        const app = await engine.app(files);
        await app.query(EFFECTS_TABLE);
        const codeOf = async (env) => (await app.run(`${command} --sql`, env)).code;
        if (command !== 'up') expect(await app.run('up --sql')).toExit(0);

        let requests = 0;
        const onRequest = (link, data) => {
          // Not a statement: the handshake, and the watchdog's looks, which come at no fixed point.
          const isStatement = data[engine.isPostgres ? 0 : 4] === (engine.isPostgres ? 0x51 : 0x03);
          const isLook = /own_state|PROCESSLIST|DATABASE\(\) AS db/.test(data);
          if (isStatement && !isLook && ++requests === boundary) link.cut(abruptly);
        };
        const proxy = await proxyFor(app, { onRequest });
        const code = await codeOf(proxy.readableEnv);
        await Promise.all(proxy.links.map(({ closed }) => closed));
        const wasCut = requests >= boundary;

        const { marked, violations } = await judge(app, files);
        expect({ boundary, violations }).toEqual({ boundary, violations: [] });

        const next = await codeOf();
        const after = await judge(app, files);
        expect({ boundary, code: next, ...after }).toMatchObject({
          boundary,
          violations: [],
          ...(marked.length ? { code: 6, marked } : { code: 0, applied: command === 'up' ? 6 : 0 }),
        });
        codes.push(`${code} then ${next}`);
        await app.dispose();
        return wasCut;
      }

      for (let first = 1; ; first += AT_ONCE * ONE_IN) {
        const cuts = await Promise.all(
          Array.from({ length: AT_ONCE }, (_, at) => cutAfter(first + at * ONE_IN, random(2) === 1)),
        );
        if (cuts.includes(false)) break;
      }
      expect(codes.length * ONE_IN).toBeGreaterThan(30);
      expect(new Set(codes)).toEqual(new Set(['3 then 0', '3 then 6', '0 then 0']));
    },
    CRASH_TEST_MS,
  );
});
