import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { LockstepError } from '../../base/errors';
import { InputError, messageOf, MigrationFailedError } from '../../base/errors';
import { lookLocked } from '../../commands/look';
import type { Intercept } from '../../execute/interceptor';
import { listSome } from '../../log/log';
import { listMigrations } from '../../migrations/folder';
import type { Direction } from '../../migrations/loader';
import { differences, pairsOf } from '../../schema/differences';
import type { LiveDatabase } from '../../schema/live-database';
import { withoutMark } from '../../schema/migrated-database';
import { labelOf, mentions, type Schema, type SchemaObject, schemaOf } from '../../schema/schema';
import { isImplied } from './compare/names';
import type { Change } from './write/change';
import { isEnum } from './write/enums';
import { isCheckOrTrigger } from './write/tables';

const BY_HAND =
  'Nothing was written. Write that part by hand, with "lockstep create NAME", and then generate the rest.';

export function unproved(why: string, error?: LockstepError): MigrationFailedError {
  return new MigrationFailedError(`The migration did not pass its proof: ${why}`, BY_HAND, error?.details);
}

/** Runs drafts of a migration on a scratch database, with the real runner. */
export class Proof {
  /** Warnings about traits, such as grants, that `down` does not bring back. They do not fail the proof. */
  readonly unrestored = new Set<string>();

  constructor(private readonly live: LiveDatabase) {}

  /**
   * Runs a draft in one direction, and returns the statements that it sent, apart from reads.
   * @param contents are the texts of its files, keyed by the ending of each file's name.
   */
  async run(stem: string, contents: Record<string, string>, direction: Direction): Promise<string[]> {
    const { run, database } = this.live;
    const sent: string[] = [];
    const record: Intercept = () => ({
      relay: (statements, next) => {
        sent.push(...statements.filter(({ facts }) => facts.kind !== 'read').map(({ text }) => text));
        return next(statements);
      },
    });
    const dir = this.draftFolder();
    try {
      for (const [ending, content] of Object.entries(contents)) writeFileSync(join(dir, `${stem}.${ending}`), content);
      const [file] = listMigrations({ dir, allowEmpty: false, coffee: false, asSequelizeCli: false }, run.log);
      const survey = await lookLocked(database, [file!]);
      await this.live.runQuietly({ survey, direction, migrations: survey.migrations.filter((each) => each.file) }, [
        record,
      ]);
      return sent;
    } catch (thrown) {
      run.stop.forgetCrash();
      run.stop.throwIfRequested();
      const error = withoutMark(thrown);
      throw error instanceof MigrationFailedError ? unproved(error.message, error) : error;
    } finally {
      rmSync(dir, { recursive: true, force: true });
    }
  }

  /**
   * Throws if the migration has lost a check, a trigger or a view. No model describes those, so comparing the result
   * with the models would not show the loss.
   */
  expectKept(change: Change, made: Schema): void {
    const dropped = change.removed(({ column }) => column);
    const goesWithColumn = ({ parent, definition }: SchemaObject): boolean =>
      dropped.some((column) => column.parent === parent && mentions(definition, column));
    const lost = change
      .kept((object) => object.kind === 'trigger' || object.kind.endsWith('view') || isCheckOrTrigger(object, change))
      .flatMap(([object]) => (made.has(labelOf(object)) || goesWithColumn(object) ? [] : `the ${labelOf(object)}`));
    if (lost.length) throw unproved(`it loses ${listSome(lost)}.`);
  }

  /**
   * Throws unless `down` has restored the schema. The indexes that MySQL creates for foreign keys are not compared,
   * because MySQL chooses their names itself.
   * @param lasting are the enum types that keep their new values.
   */
  async expectRestored(expected: Schema, lasting: SchemaObject[]): Promise<void> {
    const { dialect } = this.live.run.settings.target;
    // A lasting type is recognised by its values, since `down` may have renamed it back.
    const isLasting = ({ values }: SchemaObject): boolean =>
      lasting.some((type) => values!.every((value) => type.values!.includes(value)));
    const [before, now] = [expected, await this.live.read()].map((schema) =>
      schemaOf(
        [...schema.values()].filter(
          (object) => !isImplied(object, schema, dialect) && !(isEnum(object) && isLasting(object)),
        ),
      ),
    ) as [Schema, Schema];
    const pairs = pairsOf(before, now);
    const faults = [
      ...differences(before, now).map(({ object, says }) => `the ${labelOf(object)} ${says}`),
      ...pairs.flatMap(({ expected, actual }) =>
        expected && actual && (expected.comment ?? '') !== (actual.comment ?? '')
          ? `the ${labelOf(expected)} has another comment`
          : [],
      ),
    ];
    if (faults.length) throw unproved(`after its "down", ${listSome(faults)}.`);
    for (const { expected: was, actual: is } of pairs) {
      const traits = Object.entries(was?.traits ?? {}).flatMap(([name, value]) =>
        !is || is.traits?.[name] === value ? [] : name,
      );
      if (traits.length) {
        this.unrestored.add(`"down" brings back the ${labelOf(was!)} without its ${traits.join(', ')}.`);
      }
    }
  }

  /**
   * The draft goes inside the migrations' folder, so that its imports resolve as theirs do. Its own folder is hidden,
   * so neither Lockstep nor sequelize-cli takes it for a migration.
   */
  private draftFolder(): string {
    const { dir } = this.live.run.settings;
    try {
      mkdirSync(dir, { recursive: true });
      return mkdtempSync(join(dir, '.lockstep-draft-'));
    } catch (error) {
      throw new InputError(`Cannot write in ${dir}: ${messageOf(error)}`, 'Run it where this user may write.');
    }
  }
}
