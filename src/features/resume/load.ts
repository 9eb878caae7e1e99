import type { Intercept } from '../../execute/interceptor';

/** Loaded only once there is a file to run. */
export async function loadResumer(): Promise<Intercept[]> {
  const { Resumer } = await import('./resumer');
  return [(attempt) => new Resumer(attempt)];
}
