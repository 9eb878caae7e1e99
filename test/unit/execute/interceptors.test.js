const { compose } = require('../../../dist/execute/interceptor');

test('several interceptors nest, with the first nearest to the file', async () => {
  const seen = [];
  const named = (name) => ({
    relay: (statements, next) => next([...statements, name]),
    send: async (_, next) => [name, ...(await next())],
    answered: () => seen.push(name),
    closingSql: () => [name],
  });
  const all = compose([named('outer'), {}, named('inner')]);
  all.answered({});
  expect(await all.relay(['query'], async (statements) => statements)).toEqual(['query', 'outer', 'inner']);
  expect(await all.send({}, async () => ['server'])).toEqual(['outer', 'inner', 'server']);
  expect([seen, all.closingSql()]).toEqual([
    ['outer', 'inner'],
    ['outer', 'inner'],
  ]);
});

test('with none that has a word on it, a half-applied file keeps its mark and its error', async () => {
  const written = [];
  const failure = { error: new Error('boom'), write: async (statements) => written.push(statements) };
  expect(await compose([{}]).halfApplied(failure)).toBe(failure.error);
  expect(written).toEqual([[]]);
});
