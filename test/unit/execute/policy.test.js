// Walks every state that a policy can reach, beside a model of the server, under every event and every answer.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { mysqlPolicy, postgresPolicy } = require('../../../dist/execute/policy');
const { factsWith } = require('../../../dist/sql/facts');
const { ROOT } = require('../../support/paths');

const POLICIES = { postgres: postgresPolicy, mysql: mysqlPolicy };
const WRITES = ['rows', 'schema', 'other'];
const outside = 'why';
const withEach = (kinds, variants) => kinds.flatMap((kind) => variants.map((facts) => factsWith({ kind, ...facts })));
const committed = (world, status = 'none') => ({
  ...world,
  status,
  durable: world.durable || world.pending,
  pending: false,
});
const rolledBack = (world) => ({ ...world, status: 'none', pending: false });

/** For each engine: its queries, and every [answer, world] that sending one can lead to. */
const MODELS = {
  postgres: {
    modes: ['auto', 'always', 'never'],
    queries: [
      ...withEach(
        ['read', 'setting', 'savepoint', ...WRITES],
        [{}, { outside }, { unlisted: 'why' }, { unlisted: 'why', needsTransaction: true }],
      ),
      ...withEach(['rows'], [{ unlisted: 'why', calls: ['f'] }]),
      ...withEach(['other'], [{ unlisted: 'why', isOpaque: true, mayCommit: true }]),
      ...withEach(['begin', 'commit', 'rollback'], [{}]),
      // AND CHAIN.
      ...withEach(['commit', 'rollback'], [{ outside }]),
    ],
    answers({ kind, outside: chains }, how, world) {
      const { status } = world;
      const writes = WRITES.includes(kind);
      const wrote = { ...world, pending: world.pending || writes };
      const after = chains && status !== 'none' ? 'open' : 'none';
      const failures = (outcomes, next) => outcomes.map((outcome) => [{ outcome }, next]);
      const checked = (next) => [
        ...[undefined, 'serializable'].map((commit) => [{ commit }, next]),
        [{ commit: 'read-only' }, { ...next, pending: false }],
      ];
      if (how === 'check') return failures(['failed', 'refused'], world);
      if (how === 'check-commit') return [...checked(world), ...failures(['failed'], rolledBack(world))];
      // The driver rolls back a transaction whose first query does not get through.
      const isFirst = how === 'send-single' || (how === 'send-shared' && !world.pending);
      if (isFirst) {
        const done = how === 'send-single' ? checked(wrote) : [[{}, wrote]];
        return [...done, ...failures(['failed', 'refused', 'busy'], rolledBack(world))];
      }
      if (kind === 'rollback' || (kind === 'commit' && status === 'failed')) {
        return [[{}, { ...rolledBack(world), status: after }]];
      }
      if (kind === 'commit') {
        const marked = { ...world, isMarked: world.isMarked || how === 'send-with-mark' };
        return [[{}, committed(marked, after)], ...failures(['failed'], rolledBack(world))];
      }
      if (status === 'failed') {
        return [[{ outcome: 'failed' }, world], ...(kind === 'savepoint' ? [[{}, { ...world, status: 'open' }]] : [])];
      }
      if (kind === 'begin') return [[{}, { ...world, status: 'open' }]];
      if (status === 'none') {
        const partial = writes ? failures(['partial'], committed(wrote)) : [];
        return [[{}, committed(wrote)], ...partial, ...failures(['failed', 'busy'], world)];
      }
      const takenBack = failures(how === 'send' ? ['busy'] : ['failed', 'refused', 'busy'], world);
      return [[{}, wrote], ...takenBack, ...failures(['failed'], { ...world, status: 'failed' })];
    },
  },

  mysql: {
    modes: ['always', 'never'],
    queries: [
      ...withEach(['read', 'savepoint'], [{}]),
      ...withEach(['setting', 'rows'], [{}, { outside }]),
      ...withEach(['schema', 'other', 'begin', 'commit', 'rollback'], [{ outside }]),
    ],
    answers({ kind, outside: commits }, _, world) {
      const writes = WRITES.includes(kind);
      if (kind === 'rollback') return [[{}, rolledBack(world)]];
      if (commits) {
        const before = committed(world);
        const done = committed({ ...before, pending: writes });
        return [
          [{}, { ...done, status: 'open' }],
          [{}, done],
          // A syntax error commits nothing.
          [{ outcome: 'failed' }, world],
          [{ outcome: 'failed' }, before],
          [{ outcome: 'busy' }, before],
          [{ outcome: 'partial' }, done],
        ];
      }
      const wrote = { ...world, pending: world.pending || writes };
      // With autocommit off, which takes a setting and so a mark, a statement begins a transaction.
      const done =
        world.status === 'none'
          ? [committed(wrote), ...(world.isMarked ? [{ ...wrote, status: 'open' }] : [])]
          : [wrote];
      return [
        ...done.map((next) => [{}, next]),
        [{ outcome: 'failed' }, world],
        [{ outcome: 'failed' }, rolledBack(world)],
      ];
    },
  },
};

function explore(engine) {
  const [policy, model] = [POLICIES[engine], MODELS[engine]];
  const faults = new Set();
  const arrows = new Set();
  const reached = new Map();

  function step({ state, world }, event) {
    const next = policy(state, event);
    const fault = (what) => faults.add(`${what}: ${JSON.stringify({ state, event, world })}`);
    const [from, to] = [state.transaction.name, next.state.transaction.name];
    const stops = next.actions[0]?.startsWith('commit') ? [from, 'none', to] : [from, to];
    for (const [at, source] of stops.slice(0, -1).entries()) {
      if (source !== stops[at + 1]) arrows.add(`${source} --> ${stops[at + 1]}`);
    }
    for (const action of next.actions) {
      if (action === 'begin' && world.status !== 'none') fault('began inside a transaction');
      if (action === 'begin') world = { ...world, status: 'open' };
      if (action === 'mark' && world.status !== 'none' && !world.isMarked) fault('a first mark inside a transaction');
      if (action === 'mark' || action === 'commit-with-mark') world = { ...world, isMarked: true };
      if (action.startsWith('commit')) world = committed(world);
    }
    if (world.durable && !world.isMarked) fault('work committed before the mark');
    if (world.durable && !next.state.hasCommitted) fault('a failure would claim that nothing is left');
    return { state: next.state, world, last: next.actions.at(-1), fault };
  }

  function visit({ state, world }, pending) {
    reached.set(JSON.stringify([state, world, pending]), { state, world, pending });
  }

  for (const mode of model.modes) {
    const state = { mode, hasCommitted: false, hasRunCode: false, transaction: { name: 'none' } };
    visit({ state, world: { status: 'none', pending: false, durable: false, isMarked: false } });
  }
  for (const node of reached.values()) {
    // The file's next query waits for one that is to be sent again.
    for (const { facts, refusal } of node.pending ? [node.pending] : model.queries.map((facts) => ({ facts }))) {
      const sent = step(node, { type: 'query', facts, refusal, status: node.world.status, isMain: true });
      if (!/^send|check/.test(sent.last)) sent.fault('the query is not sent');
      if (sent.last === 'send-shared' && facts.unlisted) sent.fault('a query that is not listed shares a transaction');
      for (const [answer, world] of model.answers(facts, sent.last, sent.world)) {
        const answered = step(
          { state: sent.state, world },
          { type: 'answer', facts, how: sent.last, outcome: 'done', status: world.status, ...answer },
        );
        if (!/^(?:reply|resend|abort)/.test(answered.last)) answered.fault('there is no decision');
        if (answered.last === 'reply' && /busy|refused/.test(answer.outcome)) {
          answered.fault('the file gets an error of ours');
        }
        if (answered.last === 'abort') continue;
        if ((answered.state.transaction.name === 'none') !== (answered.world.status === 'none')) {
          answered.fault('it has lost track');
        }
        const again = { facts, refusal: answered.last === 'resend' ? 'why' : undefined };
        visit(answered, answered.last === 'reply' ? undefined : again);
      }
    }
    for (const type of ['timer', 'elsewhere']) visit(step(node, { type, because: 'why' }), node.pending);
    step(node, { type: 'failure' });
    // Another connection of the file's has begun to write.
    if (node.state.transaction.name === 'own') {
      visit({ ...node, state: { ...node.state, mode: 'never' } }, node.pending);
    }
  }
  return { faults: [...faults], arrows: [...arrows].sort(), size: reached.size };
}

describe.each(Object.keys(MODELS))('the %s policy', (engine) => {
  const { faults, arrows, size } = explore(engine);

  test('commits no work before a mark, on any path', () => {
    expect(faults.slice(0, 5)).toEqual([]);
    expect(size).toBeGreaterThan(10);
  });

  test('is what the architecture page draws', () => {
    const page = readFileSync(join(ROOT, 'docs', 'internals', 'architecture.md'), 'utf8');
    const [diagram] = new RegExp(`%% ${engine}[^\`]*`).exec(page);
    expect([...new Set(diagram.match(/\w+ --> \w+/g))].sort()).toEqual(arrows);
  });
});
