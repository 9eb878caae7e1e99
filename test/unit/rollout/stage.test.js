const { olderPodsOf, stageOf } = require('../../../dist/features/rollout/stage');

const DONE = { observedGeneration: 2, replicas: 2, updatedReplicas: 2, availableReplicas: 2 };
const deployment = (status, container = { image: 'shop:2' }) => ({
  metadata: { name: 'shop', generation: 2 },
  spec: { replicas: 2, template: { spec: { containers: [{ image: 'proxy' }], initContainers: [container] } } },
  status: { ...DONE, ...status },
});

test.each([
  ['done', deployment()],
  ['done', deployment({}, { env: [{ name: 'MIGRATE_RELEASE', value: 'shop:2' }] })],
  ['other', deployment({}, { image: 'shop:1' })],
  ['other', undefined],
  ['rolling', deployment({ observedGeneration: 1, conditions: [{ reason: 'ProgressDeadlineExceeded' }] })],
  ['rolling', deployment({ replicas: 3 })],
  ['rolling', deployment({ availableReplicas: 1 })],
  ['failed', deployment({ conditions: [{ reason: 'ProgressDeadlineExceeded' }] })],
])('a Deployment is %s (%#)', (name, given) => {
  expect(stageOf(given, 'shop:2').name).toBe(name);
});

test('a pod is older if it is alive, belongs to the Deployment, and has another hash than those that stay', () => {
  const pod = (hash, { leaves, phase = 'Running', owner = 'shop' } = {}) => ({
    metadata: {
      labels: { 'pod-template-hash': hash },
      deletionTimestamp: leaves && '2026-01-01T00:00:00Z',
      ownerReferences: [{ kind: 'ReplicaSet', name: `${owner}-${hash}` }],
    },
    status: { phase },
  });
  const draining = pod('old', { leaves: true });
  const others = [
    pod('new'),
    pod('new', { leaves: true }),
    pod('old', { phase: 'Failed' }),
    pod('w', { owner: 'shop-worker' }),
  ];
  expect(olderPodsOf(deployment(), [...others, draining])).toEqual([draining]);
  expect(olderPodsOf(deployment(), [draining])).toEqual([draining]);
  expect(olderPodsOf(deployment(), [pod('old'), pod('new')])).toHaveLength(2);
});
