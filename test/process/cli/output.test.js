const { gate, migration, onPostgres, until } = require('../../support');

onPostgres((engine) => {
  test('the summary arrives through a slow pipe', async () => {
    const app = await engine.app({
      '1-a.js': migration(`${gate()} for (let i = 0; i < 2000; i++) console.log('x'.repeat(500));`),
    });
    const runner = app.startProcess();
    runner.child.stdout.pause();
    await app.reached();
    app.open();
    const { stdout } = runner.child;
    await until(() => stdout.readableLength >= stdout.readableHighWaterMark, 'the pipe filling up');
    stdout.resume();
    const result = await runner.done;
    expect(result).toExit(0);
    expect(result.all('console')).toHaveLength(2000);
  });

  test("a migration's own output becomes events, and the summary comes at any level", async () => {
    const body = `console.log('a\\nb'); console.error({ n: 1 }); process.stdout.write('raw'); process.on('exit', () => console.log('late'));`;
    const app = await engine.app({ '1-a.js': migration(body) });
    const lines = (await app.runProcess()).all('console').map(({ level, msg }) => [level, msg]);
    expect(lines).toEqual([
      ['info', 'a\nb'],
      ['warn', '{ n: 1 }'],
      ['info', 'raw'],
    ]);
    expect((await app.runProcess('', { LOG_LEVEL: 'silent' })).events.map(({ event }) => event)).toEqual(['summary']);
  });
});
