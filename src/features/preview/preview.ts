import { withDatabase } from '../../commands/with-database';
import { describeTarget } from '../../config/target';
import type { Run } from '../../context/run';
import type { Intercept } from '../../execute/interceptor';
import { checkAgreement } from '../../history/checks';
import { checkPhases } from '../../history/phases';
import { namesOf, planUp } from '../../history/plan';
import { count, listSome } from '../../log/log';
import { listMigrations, type MigrationFile } from '../../migrations/folder';
import type { LiveDatabase } from '../../schema/live-database';
import { applyAll } from '../../schema/migrated-database';
import { recipeOf, surveySettled, withRebuilt } from '../../schema/rebuilt';
import { writeOutput } from '../findings/report';
import { comment, FilePlan } from './file-plan';

const NOTES = {
  postgres: [
    'Locks are named for the tables that the database has now, and last until the next COMMIT.',
    'Unless a file has asked for its transaction, Lockstep commits sooner if a table is busy, or after half a second.',
  ],
  mysql: ['Locks are named for the tables that the database has now. Each schema change commits by itself.'],
};

export async function preview(run: Run): Promise<void> {
  const { settings, log, outcome } = run;
  const { out = 'plan.sql', target } = settings;
  const files = listMigrations(settings, log);
  const [recipe, pending] = await withDatabase(run, async (database) => {
    const survey = await surveySettled(run, database, files);
    const plan = planUp(survey, settings);
    checkPhases(plan, survey, settings, log);
    checkAgreement(survey, settings, log);
    return [await recipeOf(run, database, survey), plan.map(({ file }) => file!)] as const;
  });
  const plans = pending.length ? await withRebuilt(run, recipe, (live) => plansOf(live, recipe.files, pending)) : [];

  const unsure = namesOf(plans.filter((plan) => plan.whyItMayDiffer));
  const pruned = pending.filter(({ isPruned }) => isPruned);
  const head = [
    `What "lockstep up" would send to ${describeTarget(target)}: ${count(pending.length, 'migration')}.`,
    "They were run on a copy of its schema that has none of its rows. Lockstep's own records are left out.",
    ...NOTES[target.dialect],
    ...(pruned.length ? [`First it loads the checkpoint, whose SQL is in that file.`] : []),
    ...(unsure.length ? [`These depend on rows, so their SQL may differ: ${unsure.join(', ')}`] : []),
  ];
  writeOutput(run, out, `${[head.map(comment).join('\n'), ...plans.map((plan) => plan.text())].join('\n\n')}\n`);
  if (unsure.length) {
    const message = `The SQL may differ for ${listSome(unsure)}, as it depends on rows.`;
    log.warn('preview.unsure', message, { migration: unsure[0], migrations: unsure });
  }
  Object.assign(outcome, {
    planned: namesOf(pending),
    headline: `Wrote the SQL of ${count(pending.length, 'migration')} to ${out}`,
  });
}

async function plansOf(live: LiveDatabase, applied: MigrationFile[], pending: MigrationFile[]): Promise<FilePlan[]> {
  const older = [...(await live.read()).values()].filter(({ kind }) => /^table$|view$/.test(kind));
  const plans: FilePlan[] = [];
  const record: Intercept = (attempt) => {
    plans.push(new FilePlan(attempt, older));
    return plans.at(-1)!;
  };
  await applyAll(live, [...applied, ...pending], [record]);
  return plans;
}
