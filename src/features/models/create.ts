import { InputError } from '../../base/errors';
import { existingNames, type NewFile, newFile, writeMigration } from '../../commands/new-files';
import type { Run } from '../../context/run';
import { count, listSome } from '../../log/log';
import type { LiveDatabase } from '../../schema/live-database';
import { labelOf, type Schema } from '../../schema/schema';
import { readAccepted, writeAccepted } from './compare/accepted';
import { entryOf, type Mismatch } from './compare/mismatch';
import { type Comparison, withComparison } from './comparison';
import { dependentsOf } from './dependents';
import { type Contents, Draft } from './draft';
import { findRenames } from './find-renames';
import { neededBefore } from './needs';
import { unproved } from './proof';
import { decide, type Decisions } from './questions';
import { type Rename, renamedEntry } from './write/renames';
import { WantedSchema } from './write/wanted';

// One edit of the models seldom causes more mismatches than this in existing tables, whereas a project that has never
// been compared can have hundreds. Above MANY the command refuses, and above SEVERAL it warns.
const MANY = 20;
const SEVERAL = 5;
// Mending these drops something that the old code still uses and that does not disturb the new code, so they go into a
// post-deploy file.
const AFTER_ROLLOUT: Mismatch['rule'][] = ['extra-table', 'extra-column', 'unfilled-column', 'extra-enum-value'];
const WHY_LATER = 'The code that is running during the rollout still uses what this drops.';

/** `create --from-models`. */
export async function createFromModels(run: Run): Promise<void> {
  const file = sortingLast(newFile(run.settings, run.settings.name!), run.settings.dir);
  if (file.style.extension === 'coffee') file.style = { ...file.style, extension: 'js', isModule: false };
  await withComparison(run, true, (comparison) => new Generation(run, file, comparison).carryOut());
}

/**
 * Makes the new file sort after all the others, even after one whose timestamp is in the future. It is proved on top of
 * them all, so it has to run after them too.
 */
function sortingLast(file: NewFile, dir: string): NewFile {
  const [newest = ''] = /^\d{14}/.exec(existingNames(dir).at(-1) ?? '') ?? [];
  return newest > file.stem ? { ...file, stem: aSecondLater(file.stem.replace(/^\d+/, newest)) } : file;
}

function aSecondLater(stem: string): string {
  return stem.replace(/^\d+/, (stamp) => String(Number(stamp) + 1));
}

class Generation {
  private readonly hasAcceptedFile: boolean;
  private accepted: Set<string>;

  constructor(
    private readonly run: Run,
    private readonly file: NewFile,
    private readonly comparison: Comparison,
  ) {
    const accepted = readAccepted(run.settings);
    this.hasAcceptedFile = accepted !== undefined;
    this.accepted = accepted ?? new Set();
  }

  async carryOut(): Promise<void> {
    const { run, comparison } = this;
    const all = comparison.mismatchesWith(comparison.built);
    const open = this.openOf(all);
    this.refuseMany(open);
    const renames = await findRenames(
      run,
      comparison,
      all.filter((each) => !open.includes(each)),
    );
    if (renames.length) return comparison.migrated.withCopy((live) => this.write(live, renames));

    // With no renames to apply first, every question can be asked before a database is created for the proof.
    const decisions = await decide(run, open, comparison);
    const { left } = this.wantedOf(comparison.built, decisions);
    if (decisions.chosen.length > left.size) {
      return comparison.migrated.withCopy((live) => this.write(live, [], decisions));
    }
    this.keep(decisions.kept, []);
    this.listLeft(left);
    if (left.size) {
      throw new InputError(
        `Nothing was written, since no migration can be generated for ${listSome([...left.keys()].map(({ subject }) => subject))}.`,
        'Write it by hand, with "lockstep create NAME", or accept it with "lockstep check --accept".',
      );
    }
    run.outcome.headline = 'Nothing to write: the migrations build what the models need';
  }

  private openOf(mismatches: Mismatch[]): Mismatch[] {
    return mismatches.filter((each) => !this.accepted.has(entryOf(each)));
  }

  private refuseMany(open: Mismatch[]): void {
    if (this.hasAcceptedFile || this.run.settings.force) return;
    const number = open.filter(({ rule }) => rule !== 'missing-table').length;
    const message = `The models differ from the migrations in ${number} ways, and none has been accepted.`;
    const remedy =
      'If some are older than your edit, put the edit aside, as with "git stash", and run "lockstep check --accept" first.';
    if (number > MANY) {
      const risk = 'To write them all could add keys that refuse ordinary rows, or that delete data.';
      throw new InputError(`${message} ${risk}`, `${remedy} If you want them all, add --force.`);
    }
    if (number > SEVERAL) this.run.log.warn('models.many', message, { remedy });
  }

  private wantedOf(schema: Schema, { chosen, fills }: Decisions): WantedSchema {
    const wanted = new WantedSchema(
      schema,
      this.comparison.models,
      this.comparison.source,
      this.run.settings.target.dialect,
    );
    wanted.mend(chosen, fills);
    return wanted;
  }

  private async write(live: LiveDatabase, renames: Rename[], decided?: Decisions): Promise<void> {
    const { run, file, comparison } = this;
    const { built } = comparison;
    // The schema is read again because on MySQL the copy is made by running the migrations again, so a default such as
    // `new Date()` differs from the one in `built`.
    const first = new Draft(live, file, await live.read());
    const renamed = await first.rename(renames, built);
    this.accepted = new Set([...this.accepted].map((entry) => renamedEntry(entry, renames, built)));
    const open = this.openOf(comparison.mismatchesWith(renamed));
    const decisions = decided ?? (await decide(run, open, comparison));
    const later = decisions.chosen.filter(({ rule, obstacle }) => AFTER_ROLLOUT.includes(rule) && !obstacle);
    const isLater = ({ drops }: Mismatch): boolean => later.some((each) => each.drops === drops);
    const wanted = this.wantedOf(renamed, { ...decisions, chosen: decisions.chosen.filter((each) => !isLater(each)) });
    const mended = decisions.chosen.filter((each) => !wanted.left.has(each));
    const dependents = this.dependents(renames, mended, renamed);

    const leftOpen = new Set(open.map(entryOf).filter((entry) => !mended.some((each) => entryOf(each) === entry)));
    const expectOnly = (mayStay: (mismatch: Mismatch) => boolean) => (made: Schema) => {
      const left = this.openOf(comparison.mismatchesWith(made)).find(
        (each) => !leftOpen.has(entryOf(each)) && !mayStay(each),
      );
      if (left) throw unproved(`it leaves a difference. ${left.message}`);
    };
    const remarks = [
      ...[...wanted.left].map(([{ message }, why]) => `Not in this file, since ${why}: ${message}`),
      ...dependents,
    ];
    const relaxed = later.flatMap(({ rule, built }) =>
      rule === 'unfilled-column' ? renamed.get(labelOf(built!))! : [],
    );
    wanted.relax(relaxed);
    const files = new Map<NewFile, Contents>();
    const directives = this.needs(
      renames,
      mended.filter((each) => !isLater(each)),
    );
    const contents = await first.write(wanted.schema, { remarks, directives, relaxed }, expectOnly(isLater));
    if (contents) files.set(file, contents);
    const cautions = [...wanted.consequences, ...first.cautions, ...dependents];

    if (later.length) {
      const lastFile = contents ? { ...file, stem: `${aSecondLater(file.stem)}-drops` } : file;
      const between = await live.read();
      const second = new Draft(live, lastFile, between);
      const rest = this.wantedOf(between, { ...decisions, chosen: comparison.mismatchesWith(between).filter(isLater) });
      const notes = {
        directives: ['lockstep:post-deploy'],
        remarks: [WHY_LATER, ...(contents ? dependents : remarks)],
      };
      files.set(
        lastFile,
        (await second.write(
          rest.schema,
          notes,
          expectOnly(() => false),
        ))!,
      );
      cautions.push(...rest.consequences, ...second.cautions);
    }

    run.stop.throwIfRequested();
    this.listChanges(renames, mended);
    for (const [newFile, text] of files) writeMigration(run, newFile, text);
    this.keep(decisions.kept, renames);
    this.listLeft(wanted.left);
    for (const caution of cautions) run.log.warn('models.caution', caution);
    const rest = wanted.left.size ? `, with ${wanted.left.size} left to write by hand` : '';
    run.outcome.headline = `Wrote and proved ${count(mended.length + renames.length, 'change')}${rest}. Read the file${files.size > 1 ? 's' : ''}, then run "lockstep ${run.settings.command.includes(':') ? 'db:migrate' : 'up'}"`;
  }

  private needs(renames: Rename[], mended: Mismatch[]): string[] {
    const lastPartOf = (name: string): string => name.split('.').at(-1)!;
    const changes = [
      ...renames.map(({ to }) => [to]),
      ...mended.map(({ table, subject, model }) =>
        (model?.kind === 'table' ? [table] : [table, subject]).map(lastPartOf),
      ),
    ];
    const needed = neededBefore(changes, this.comparison.migrated.files);
    return needed ? [`lockstep:needs ${needed.stem}`] : [];
  }

  /**
   * Describes the triggers, routines and views that still use a name which is renamed or dropped. If there are any, it
   * throws unless --force is given.
   */
  private dependents(renames: Rename[], mended: Mismatch[], renamed: Schema): string[] {
    const { target, force } = this.run.settings;
    const dropped = mended.filter((each) => each.drops && (!each.model || each.value !== undefined));
    const dependents = [
      ...dependentsOf(renames, this.comparison.built, target.dialect),
      ...dependentsOf(dropped, renamed, target.dialect),
    ];
    if (dependents.length === 0 || force) return dependents;
    throw new InputError(
      `Nothing was written. ${dependents.join(' ')}`,
      'Add --force, and then add that change to the file by hand.',
    );
  }

  private listChanges(renames: Rename[], mended: Mismatch[]): void {
    const { log } = this.run;
    for (const { built: object, value, to } of renames) {
      log.info('models.change', `${value ?? object.bare} is renamed to ${to}.`, {
        rule: 'rename',
        object: object.bare,
      });
    }
    for (const each of mended) {
      log.info('models.change', `Mends ${entryOf(each)}`, { rule: each.rule, object: each.subject });
    }
  }

  private keep(kept: Mismatch[], renames: Rename[]): void {
    const { settings, log } = this.run;
    const earlier = readAccepted(settings);
    const hasMoved = renames.length > 0 && [...this.accepted].some((entry) => !earlier?.has(entry));
    if (kept.length === 0 && !hasMoved) return;
    writeAccepted(settings, [...this.accepted, ...kept.map(entryOf)]);
    log.info('file.created', `Updated ${settings.accepted}`, { path: settings.accepted });
  }

  private listLeft(left: Map<Mismatch, string>): void {
    for (const [{ rule, subject, message }, why] of left) {
      this.run.log.warn('models.not-written', `Not written, since ${why}: ${message}`, { rule, object: subject });
    }
  }
}
