import type { LockstepError } from '../../base/errors';

/** The runner takes seeders for migrations, and says so. */
export function speakOfSeeders(error: LockstepError): void {
  error.message = error.message.replace(/^No migration /, 'No seeder ').replace(/^(\d+) migration/, '$1 seeder');
  error.remedy = error.remedy
    .replace('Correct the migration', 'Correct the seeder')
    .replace('"lockstep status"', '"lockstep status --seeders"')
    .replace('"lockstep up"', '"lockstep seed"');
}
