import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { InputError, messageOf } from '../../base/errors';
import type { Settings } from '../../config/settings';

const ANSWER_MS = 10_000;

/** Reads objects of the pod's own namespace, as its service account. That is all that the gate needs of a client. */
export class Kubernetes {
  private readonly address: { host: string; port: string };
  private readonly dir: string;
  private readonly namespace: string;

  constructor({ variables, serviceAccountDir }: Settings) {
    const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = '443' } = variables;
    if (!host) {
      const message = 'MIGRATE_AFTER_ROLLOUT works only in a pod, and KUBERNETES_SERVICE_HOST is not set.';
      throw new InputError(
        message,
        'Elsewhere, leave it out, and run "lockstep up --phase post" once the rollout is over.',
      );
    }
    this.address = { host, port };
    this.dir = serviceAccountDir;
    this.namespace = this.read('namespace');
  }

  /** Returns undefined if there is no such object. */
  async get<T>(group: 'api/v1' | 'apis/apps/v1', resource: string): Promise<T | undefined> {
    const path = `/${group}/namespaces/${this.namespace}/${resource}`;
    // The token is read each time, since Kubernetes replaces it while a pod runs.
    const headers = { authorization: `Bearer ${this.read('token')}`, accept: 'application/json' };
    const options = { ...this.address, path, headers, ca: this.read('ca.crt'), signal: AbortSignal.timeout(ANSWER_MS) };
    const [status, body] = await new Promise<[number | undefined, string]>((resolve, reject) => {
      get(options, (response) => void text(response).then((body) => resolve([response.statusCode, body]), reject)).on(
        'error',
        reject,
      );
    });
    if (status === 200) return JSON.parse(body) as T;
    if (status === 404) return undefined;
    const hint = status === 403 ? ' Its service account needs to get the Deployments, and to list pods' : '';
    throw new Error(`the answer for ${resource.split('?')[0]} was ${status}.${hint}`);
  }

  private read(name: string): string {
    try {
      return readFileSync(join(this.dir, name), 'utf8').trim();
    } catch (error) {
      const remedy = 'Give the pod automountServiceAccountToken: true.';
      throw new InputError(`Cannot read the pod's service account: ${messageOf(error)}`, remedy);
    }
  }
}
