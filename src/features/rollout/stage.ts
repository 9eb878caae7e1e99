// Where a Deployment's rollout stands, from the objects as Kubernetes gives them.
import { count } from '../../log/log';

interface Container {
  image?: string;
  env?: { name: string; value?: string }[];
}

interface Selector {
  matchLabels?: Record<string, string>;
}

export interface Deployment {
  metadata: { name: string; generation: number };
  spec: {
    replicas: number;
    selector: Selector;
    template: { spec: { containers: Container[]; initContainers?: Container[] } };
  };
  status: {
    observedGeneration?: number;
    replicas?: number;
    updatedReplicas?: number;
    availableReplicas?: number;
    conditions?: { type: string; reason?: string }[];
  };
}

export interface Pod {
  metadata: {
    labels?: Record<string, string>;
    deletionTimestamp?: string;
    ownerReferences?: { kind: string; name: string }[];
  };
  status: { phase?: string };
}

export interface Stage {
  /** "other" is any release but ours, be it the one before or the one after. */
  name: 'other' | 'rolling' | 'failed' | 'done';
  why: string;
}

export function imagesOf({ spec }: Deployment): string {
  const { containers, initContainers = [] } = spec.template.spec;
  return [...containers, ...initContainers].map(({ image }) => image).join();
}

/**
 * Whether a container has the release as its image or as its MIGRATE_RELEASE. Lockstep's init container sets that
 * variable, so an application that uses it needs nothing more.
 */
function hasRelease({ spec }: Deployment, release: string): boolean {
  const { containers, initContainers = [] } = spec.template.spec;
  return [...containers, ...initContainers].some(
    ({ image, env = [] }) =>
      image === release ||
      env.some(({ name, value }) => name === 'MIGRATE_RELEASE' && value?.replaceAll('$$', '$') === release),
  );
}

/**
 * Judges by the Deployment alone. Its status leaves out terminating pods, so after "done" the caller must still check
 * the pods with `olderPodsOf`.
 */
export function stageOf(deployment: Deployment | undefined, release: string): Stage {
  if (!deployment) return { name: 'other', why: 'it does not exist' };
  if (!hasRelease(deployment, release)) {
    return { name: 'other', why: `no container of it has ${release} as its image or as its MIGRATE_RELEASE` };
  }
  const { metadata, spec, status } = deployment;
  const { observedGeneration = 0, replicas = 0, updatedReplicas = 0, availableReplicas = 0, conditions = [] } = status;
  if (observedGeneration < metadata.generation) return { name: 'rolling', why: 'its rollout has yet to begin' };
  if (conditions.some(({ reason }) => reason === 'ProgressDeadlineExceeded')) {
    return { name: 'failed', why: 'its rollout has passed its progress deadline' };
  }
  if (replicas > updatedReplicas) {
    return { name: 'rolling', why: `it still has ${count(replicas - updatedReplicas, 'older pod')}` };
  }
  const ready = Math.min(updatedReplicas, availableReplicas);
  if (ready < spec.replicas) {
    return { name: 'rolling', why: `${ready} of its ${count(spec.replicas, 'pod')} can serve` };
  }
  return { name: 'done', why: 'it has rolled out' };
}

/**
 * Finds the pods of older releases, which may be serving their last requests. The Deployment must be "done", so that
 * each pod that is not terminating is of this release. A pod with another template hash than those is older.
 */
export function olderPodsOf({ metadata: { name } }: Deployment, pods: Pod[]): Pod[] {
  const hashOf = (pod: Pod): string | undefined => pod.metadata.labels?.['pod-template-hash'];
  const alive = pods.filter(
    (pod) =>
      !['Succeeded', 'Failed'].includes(pod.status.phase ?? '') &&
      pod.metadata.ownerReferences?.some(
        (owner) => owner.kind === 'ReplicaSet' && owner.name === `${name}-${hashOf(pod)}`,
      ),
  );
  const [hash, ...others] = new Set(alive.filter(({ metadata }) => !metadata.deletionTimestamp).map(hashOf));
  // If the pods that are not terminating have two hashes, the Deployment's status was out of date. Nothing says which
  // hash is the newer, so all pods count as older.
  return others.length ? alive : alive.filter((pod) => hashOf(pod) !== hash);
}
