import { InputError } from '../../base/errors';
import { existingNames, type NewFile, newFile, writeMigration } from '../../commands/new-files';
import type { Run } from '../../context/run';
import { count, listSome } from '../../log/log';
import type { LiveDatabase } from '../../schema/live-database';
import { type Schema, schemaOf } from '../../schema/schema';
import { readAccepted, writeAccepted } from './compare/accepted';
import { entryOf, type Mismatch } from './compare/mismatch';
import { type Comparison, withComparison } from './comparison';
import { dependentsOf } from './dependents';
import { findRenames } from './find-renames';
import { Proof, unproved } from './proof';
import { decide, type Decisions } from './questions';
import { Change } from './write/change';
import { irreversibleEnums } from './write/enums';
import { type Migration, scriptOf, sqlFileOf } from './write/file';
import { plan } from './write/plan';
import { type Rename, renamedEntry, renameStatements } from './write/renames';
import { WantedSchema } from './write/wanted';

// One edit seldom changes more of the tables that exist, and in a project that has never been compared, hundreds differ.
const MANY = 20;
const SEVERAL = 5;

/** `create --from-models`. */
export async function createFromModels(run: Run): Promise<void> {
  const file = sortingLast(newFile(run.settings, run.settings.name!), run.settings.dir);
  if (file.style.extension === 'coffee') file.style = { ...file.style, extension: 'js', isModule: false };
  await withComparison(run, true, (comparison) => new Generation(run, file, comparison).carryOut());
}

/** It is proved after all the others, so it has to run after them, also after one whose timestamp lies in the future. */
function sortingLast(file: NewFile, dir: string): NewFile {
  const [newest = ''] = /^\d{14}/.exec(existingNames(dir).at(-1) ?? '') ?? [];
  return newest > file.stem ? { ...file, stem: file.stem.replace(/^\d+/, String(Number(newest) + 1)) } : file;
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

    // Without a rename, all can be asked before a database is made for the proof.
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

  /** Each step is planned from what the server has made of the one before, so `down` undoes what `up` really did. */
  private async write(live: LiveDatabase, renames: Rename[], decided?: Decisions): Promise<void> {
    const { run, file, comparison } = this;
    const { built } = comparison;
    const isSql = file.style.extension === 'sql';
    const style = isSql ? { extension: 'cjs', isModule: false, takesContext: false } : file.style;
    const script = (migration: Migration): Record<string, string> => ({
      [style.extension]: scriptOf(migration, style),
    });
    const changeOf = (from: Schema, to: Schema): Change =>
      new Change(from, to, { dialect: run.settings.target.dialect, version: live.database.engine.version, isSql });
    const proof = new Proof(live);

    // On MySQL the files have run again, and a default such as `new Date()` has come out as another.
    const original = await live.read();
    const naming = changeOf(built, built);
    const renaming = renameStatements(renames, naming);
    if (renames.length) await proof.run(`${file.stem}-renames`, script(renaming), 'up');
    const renamed = renames.length ? await live.read() : original;
    this.accepted = new Set([...this.accepted].map((entry) => renamedEntry(entry, renames, built)));
    const open = this.openOf(comparison.mismatchesWith(renamed));
    const decisions = decided ?? (await decide(run, open, comparison));
    const wanted = this.wantedOf(renamed, decisions);
    const dropped = decisions.chosen.filter(
      (each) => each.drops && !wanted.left.has(each) && (!each.model || each.value !== undefined),
    );
    const { dialect } = run.settings.target;
    const dependents = [...dependentsOf(renames, built, dialect), ...dependentsOf(dropped, renamed, dialect)];
    if (dependents.length && !run.settings.force) {
      throw new InputError(
        `Nothing was written. ${dependents.join(' ')}`,
        'Add --force, and then add that change to the file by hand.',
      );
    }
    const change = changeOf(renamed, wanted.schema);
    const up = plan(change);
    await proof.run(file.stem, script({ up, down: [] }), 'up');

    const remarks = [
      ...[...wanted.left].map(([{ message }, why]) => `Not in this file, since ${why}: ${message}`),
      ...dependents,
    ];
    const made = await live.read();
    proof.expectKept(change, made);
    const lasting = irreversibleEnums(renamed, made);
    const down = [
      ...lasting.map(({ bare }) => ({
        note: `${bare} keeps its new values, since a view, a check or a function relies on it.`,
      })),
      ...plan(changeOf(made, new Map([...renamed, ...schemaOf(lasting)]))),
      ...renaming.down,
    ];
    const mended = decisions.chosen.filter((each) => !wanted.left.has(each));
    const leftOpen = new Set(open.map(entryOf).filter((entry) => !mended.some((each) => entryOf(each) === entry)));
    const prove = async (contents: Record<string, string>): Promise<[string[], string[]]> => {
      const undone = await proof.run(file.stem, contents, 'down');
      await proof.expectRestored(original, lasting);
      const done = await proof.run(file.stem, contents, 'up');
      const remaining = this.openOf(comparison.mismatchesWith(await live.read())).filter(
        (each) => !leftOpen.has(entryOf(each)),
      );
      if (remaining.length) throw unproved(`it leaves a difference. ${remaining[0]!.message}`);
      return [done, undone];
    };
    let contents = script({ up: [...renaming.up, ...up], down, remarks });
    const [upSql, downSql] = await prove(contents);
    if (isSql) await prove((contents = { 'up.sql': sqlFileOf(upSql, remarks), 'down.sql': sqlFileOf(downSql) }));

    run.stop.throwIfRequested();
    for (const { built: object, value, to } of renames) {
      run.log.info('models.change', `${value ?? object.bare} is renamed to ${to}.`, {
        rule: 'rename',
        object: object.bare,
      });
    }
    for (const each of mended) {
      run.log.info('models.change', `Mends ${entryOf(each)}`, { rule: each.rule, object: each.subject });
    }
    writeMigration(run, file, contents);
    this.keep(decisions.kept, renames);
    this.listLeft(wanted.left);
    for (const caution of [
      ...naming.cautions,
      ...wanted.consequences,
      ...change.cautions,
      ...dependents,
      ...proof.unrestored,
    ]) {
      run.log.warn('models.caution', caution);
    }
    const rest = wanted.left.size ? `, with ${wanted.left.size} left to write by hand` : '';
    run.outcome.headline = `Wrote and proved ${count(mended.length + renames.length, 'change')}${rest}. Read the file, then run "lockstep ${run.settings.command.includes(':') ? 'db:migrate' : 'up'}"`;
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
