import type { Intercept } from '../../execute/interceptor';

/** Loaded only once there is a file to run. */
export async function loadResumer(): Promise<Intercept[]> {
  const [{ Resumer }, { StaleWork }] = await Promise.all([import('./resumer'), import('./stale-work')]);
  const stale = new StaleWork();
  return [(attempt) => new Resumer(attempt, stale)];
}
