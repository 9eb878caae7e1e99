// Walks every state that a policy can reach, beside a model of the server, under every event and every answer.
const { readFileSync } = require('node:fs');
const { join } = require('node:path');
const { mysqlPolicy } = require('../../../dist/policy/mysql');
const { postgresPolicy } = require('../../../dist/policy/postgres');
const { ROOT } = require('../../support/paths');

const POLICIES = { postgres: postgresPolicy, mysql: mysqlPolicy };
const WRITES = ['rows', 'schema', 'other'];
const outside = 'why';
const withEach = (kinds, variants) => kinds.flatMap((kind) => variants.map((traits) => ({ kind, ...traits })));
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
    wishes: ['auto', 'sql', 'always', 'never'],
    queries: [
      ...withEach(
        ['read', 'setting', 'savepoint', ...WRITES],
        [
          {},
          { outside },
          { leavesState: 'why' },
          { needsTransaction: true },
          { leaves: ['enum value'], notices: ['enum value'] },
          { leaves: ['timestamp'], notices: ['timestamp', 'start time'] },
        ],
      ),
      ...withEach(['begin', 'commit', 'rollback'], [{}]),
      // AND CHAIN.
      ...withEach(['commit', 'rollback'], [{ outside }]),
    ],
    answers({ kind, outside: chains }, how, world) {
      const { status } = world;
      const writes = WRITES.includes(kind);
      const wrote = { ...world, pending: world.pending || writes };
      const after = chains && status !== 'none' ? 'open' : 'none';
      if (how === 'check-commit') {
        const findings = [undefined, 'serializable'].map((finding) => [{ finding }, world]);
        return [
          ...findings,
          [{ finding: 'no writes' }, { ...world, pending: false }],
          [{ outcome: 'failed' }, rolledBack(world)],
        ];
      }
      if (kind === 'rollback' || (kind === 'commit' && status === 'failed')) {
        return [[{}, { ...rolledBack(world), status: after }]];
      }
      if (kind === 'commit') {
        const marked = { ...world, isMarked: world.isMarked || how === 'send-with-mark' };
        return [
          [{}, committed(marked, after)],
          [{ outcome: 'failed' }, rolledBack(world)],
        ];
      }
      if (status === 'failed') {
        return [
          [{ outcome: 'failed' }, world],
          [{}, { ...world, status: 'open' }],
        ].slice(0, kind === 'savepoint' ? 2 : 1);
      }
      if (kind === 'begin') return [[{}, { ...world, status: 'open' }]];

      const busy = [true, false].map((holdsUp) => [{ outcome: 'busy', holdsUp }, world]);
      if (status === 'none') {
        const partial = writes ? [[{ outcome: 'partial' }, committed(wrote)]] : [];
        return [[{}, committed(wrote)], [{ outcome: 'failed' }, world], ...partial, ...busy];
      }
      if (how === 'send') return [[{}, wrote], [{ outcome: 'failed' }, { ...world, status: 'failed' }], ...busy];
      return [
        ...[undefined, 'deferred triggers', 'many locks', 'many subtransactions'].map((finding) => [
          { finding },
          wrote,
        ]),
        ...['failed', 'refused', 'interrupted'].map((outcome) => [{ outcome }, world]),
        [{ outcome: 'failed' }, { ...world, status: 'failed' }],
        ...busy,
      ];
    },
  },

  mysql: {
    wishes: ['always', 'never'],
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
    const from = next.actions[0]?.startsWith('commit') ? ['idle', state.phase.name] : [state.phase.name];
    for (const [source, target] of [
      [from[1], 'idle'],
      [from[0], next.state.phase.name],
    ]) {
      if (source && source !== target) arrows.add(`${source} --> ${target}`);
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

  for (const wish of model.wishes) {
    const state = { wish, hasCommitted: false, mayReplay: true, phase: { name: 'idle' } };
    visit({ state, world: { status: 'none', pending: false, durable: false, isMarked: false } });
  }
  for (const node of reached.values()) {
    // The file's next query waits for one that is to be sent again.
    for (const query of node.pending ? [node.pending] : model.queries) {
      const sent = step(node, { type: 'query', query, status: node.world.status });
      if (!/^send|check/.test(sent.last)) sent.fault('the query is not sent');
      for (const [answer, world] of model.answers(query, sent.last, sent.world)) {
        const answered = step(
          { state: sent.state, world },
          { type: 'answer', query, outcome: 'done', status: world.status, ...answer },
        );
        if (!/^(?:reply|resend|abort)/.test(answered.last)) answered.fault('there is no verdict');
        if (answered.last === 'reply' && /busy|refused|interrupted/.test(answer.outcome)) {
          answered.fault('the file gets an error of ours');
        }
        if (answered.last === 'abort') continue;
        if ((answered.state.phase.name === 'idle') !== (answered.world.status === 'none')) {
          answered.fault('it has lost track');
        }
        visit(answered, answered.last === 'reply' ? undefined : query);
      }
    }
    for (const type of ['pressure', 'timer', 'elsewhere']) visit(step(node, { type, because: 'why' }), node.pending);
    // Another connection of the file's has begun to write.
    if (node.state.phase.name === 'own') visit({ ...node, state: { ...node.state, wish: 'never' } }, node.pending);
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
    const page = readFileSync(join(ROOT, 'docs', 'architecture.md'), 'utf8');
    const [diagram] = new RegExp(`%% ${engine}[^\`]*`).exec(page);
    expect([...new Set(diagram.match(/\w+ --> \w+/g))].sort()).toEqual(arrows);
  });
});
