import { LockstepError, messageOf } from '../../base/errors';
import type { Run } from '../../context/run';
import { listSome } from '../../log/log';
import { deployOrder, isNeededBy } from '../../migrations/deploy-order';
import type { MigrationFile } from '../../migrations/folder';
import { differences } from '../../schema/differences';
import { labelOf } from '../../schema/schema';
import { logFindings } from '../findings/log-findings';
import { acceptedRules, type Finding, finding } from './findings/findings';
import type { RehearsalDatabase } from './rehearsal-database';
import { phaseOrderFinding } from './rules/phase-order';
import type { Verdict } from './verdicts';

/**
 * The files have been judged in the order of their names, but a deploy runs the post-deploy files last. This adds a
 * finding for each file whose result would differ in that order. The schema is compared by building it in both orders.
 * The effect on rows is judged from the statements, since the tables are empty here.
 */
export async function judgePhases(
  run: Run,
  scratch: RehearsalDatabase,
  judged: (readonly [MigrationFile, Verdict])[],
): Promise<void> {
  const verdicts = new Map(judged);
  const { overtaken } = deployOrder(scratch.files);
  const found = new Map<MigrationFile, Finding>();
  for (const file of verdicts.keys()) {
    for (const post of overtaken.get(file) ?? []) {
      const table = scratch.footprintOf(file).sharedWith(scratch.footprintOf(post));
      if (table) {
        found.set(file, {
          ...phaseOrderFinding(file, [post], `and so before that has changed the rows of ${table}.`),
          severity: 'warning',
        });
      }
    }
  }
  // A file cannot need a post-deploy file of its own release. That is checked only with --base, since without it the
  // files may belong to many releases.
  for (const file of run.settings.base === undefined ? [] : [...verdicts.keys()].filter((each) => !each.isPostDeploy)) {
    const post = [...verdicts.keys()].find((other) => other.isPostDeploy && isNeededBy(file, other));
    if (!post) continue;
    const message = `${file.name} needs the post-deploy ${post.name}, which is new in this branch too, so the pre phase would exit 5.`;
    found.set(
      file,
      finding('phase-order', file.name, message, 'Make it a post-deploy file too, or keep it for a later release.'),
    );
  }
  const isComplete = judged.every(([, { state }]) => state === 'judged');
  if (isComplete && scratch.canRebuild) {
    for (const [file, each] of await tryDeployOrder(run, scratch, [...verdicts.keys()])) found.set(file, each);
  }
  for (const [file, each] of found) {
    const shown = run.secrets.redactFields({ ...each, accepted: acceptedRules(file).includes(each.rule) });
    verdicts.get(file)!.findings.push(shown);
    logFindings(run.log, [shown], { migration: file.name });
  }
}

async function tryDeployOrder(
  run: Run,
  scratch: RehearsalDatabase,
  added: MigrationFile[],
): Promise<[MigrationFile, Finding][]> {
  // Post-deploy files at the end of the merged ones belong to the last release, and may still be pending in production.
  // So they are reordered together with the new files.
  const start = scratch.files.findLastIndex((file) => !added.includes(file) && !file.isPostDeploy) + 1;
  const [earlier, release] = [scratch.files.slice(0, start), scratch.files.slice(start)];
  const { files, overtaken } = deployOrder(release);
  const moved = added.filter((file) => overtaken.get(file)?.length);
  if (moved.length === 0) return [];

  run.log.info('rehearsal.rebuild', 'Rebuilding the database, to try the order of a deploy', {
    migration: moved[0]!.name,
  });
  await scratch.rebuild(scratch.files);
  const byName = await scratch.schema();
  /** Blames the suspects that changed one of the objects in `labels`, or the first suspect if none did. */
  const blame = (suspects: MigrationFile[], labels: string[], effect: string): [MigrationFile, Finding][] => {
    const touching = suspects.filter((file) => labels.some((label) => scratch.footprintOf(file).changes.has(label)));
    return (touching.length ? touching : suspects.slice(0, 1)).map((file) => [
      file,
      phaseOrderFinding(file, overtaken.get(file)!, effect),
    ]);
  };
  try {
    await scratch.rebuild([...earlier, ...files]);
  } catch (error) {
    run.stop.forgetCrash();
    run.stop.throwIfRequested();
    const failed = error instanceof LockstepError && files.find(({ name }) => name === error.details.migration);
    if (!failed || ![1, 6].includes(error.exitCode)) throw error;
    const suspects = moved.filter((file) => file === failed || overtaken.get(file)!.includes(failed));
    const labels = [...scratch.footprintOf(failed).changes];
    return blame(suspects.length ? suspects : moved, labels, `and in that order ${messageOf(error)}`);
  }
  const labels = differences(byName, await scratch.schema()).map(({ object }) => labelOf(object));
  return labels.length ? blame(moved, labels, `and that order gives another schema: ${listSome(labels)}.`) : [];
}
