import type { LockstepError } from '../../base/errors';

/** Seeders go through the runner for migrations, whose errors speak of migrations. This rewords such an error. */
export function speakOfSeeders(error: LockstepError): void {
  error.message = error.message.replace(/^No migration /, 'No seeder ').replace(/^(\d+) migration/, '$1 seeder');
  error.remedy = error.remedy
    .replace('Correct the migration', 'Correct the seeder')
    .replace('"lockstep status"', '"lockstep status --seeders"')
    .replace('"lockstep up"', '"lockstep seed"');
}
