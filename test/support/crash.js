const lockstep = require('../../dist/library');
const { onPostgres, onMysql, proxyFor } = require('.');
const { EFFECTS_TABLE, judge, mixedSet } = require('./mixed-set');
const { seededRandom } = require('./random');

const CRASH_TEST_MS = 600_000;
const AT_ONCE = 2;

/** Cuts the connection after each request in turn, until a run gets through uncut. */
function crashTest(dialect) {
  ({ postgres: onPostgres, mysql: onMysql })[dialect]((engine) => {
    test.each(['up', 'undo --all'])(
      'a cut at every statement boundary of %s leaves each migration applied once, not at all, or marked',
      async (command) => {
        const random = seededRandom();
        const files = mixedSet(dialect, random);
        const codes = [];

        async function cutAfter(boundary, abruptly, asProcess) {
          const app = await engine.app(files);
          await app.query(EFFECTS_TABLE);
          const options = { url: app.url, cwd: app.dir, sql: true };
          const codeOf = (url) =>
            (command === 'up'
              ? lockstep.migrate({ ...options, url })
              : lockstep.undo({ ...options, url, all: true })
            ).then(
              () => 0,
              (error) => error.exitCode,
            );
          if (command !== 'up') await lockstep.migrate(options);

          let requests = 0;
          const onRequest = (link, data) => {
            // Not a statement: the handshake, and the watchdog's looks, which come at no fixed point.
            const isStatement = data[engine.isPostgres ? 0 : 4] === (engine.isPostgres ? 0x51 : 0x03);
            const isLook = /own_state|PROCESSLIST|DATABASE\(\) AS db/.test(data);
            if (isStatement && !isLook && ++requests === boundary) link.cut(abruptly);
          };
          const proxy = await proxyFor(app, { onRequest });
          // A process for each of some 200 cuts would take minutes, so most go through the built library.
          const code = asProcess
            ? (await app.run(`${command} --sql`, proxy.readableEnv)).code
            : await codeOf(proxy.readableEnv.DATABASE_URL);
          await Promise.all(proxy.links.map(({ closed }) => closed));
          const wasCut = requests >= boundary;

          const { marked, violations } = await judge(app, files);
          expect({ boundary, violations }).toEqual({ boundary, violations: [] });

          const next = await codeOf(app.url);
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

        for (let first = 1; ; first += AT_ONCE) {
          const cuts = await Promise.all(
            Array.from({ length: AT_ONCE }, (_, at) => cutAfter(first + at, random(2) === 1, random(4) === 0)),
          );
          if (cuts.includes(false)) break;
        }
        expect(codes.length).toBeGreaterThan(30);
        expect(new Set(codes)).toEqual(new Set(['3 then 0', '3 then 6', '0 then 0']));
      },
      CRASH_TEST_MS,
    );
  });
}

module.exports = { crashTest };
