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
import { labelOf, type Schema, schemaOf } from '../../schema/schema';
import { isImplied } from './compare/names';

const BY_HAND =
  'Nothing was written. Write that part by hand, with "lockstep create NAME", and then generate the rest.';

export function unproved(why: string, error?: LockstepError): MigrationFailedError {
  return new MigrationFailedError(`The migration did not pass its proof: ${why}`, BY_HAND, error?.details);
}

/** Runs drafts of a migration on a scratch database, with the real runner. */
export class Proof {
  constructor(private readonly live: LiveDatabase) {}

  /**
   * Gives the changing statements that it sent.
   * @param contents are by the ends of the files' names.
   */
  async run(stem: string, contents: Record<string, string>, direction: Direction): Promise<string[]> {
    const { run, database } = this.live;
    const sent: string[] = [];
    const record: Intercept = () => ({
      relay: (statements, next) => {
        sent.push(
          ...statements
            .filter(({ facts }) => !['read', 'begin', 'commit'].includes(facts.kind))
            .map(({ text }) => text),
        );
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

  /** MySQL names the indexes that it makes for foreign keys as it likes, so those are not compared. */
  async expectRestored(expected: Schema): Promise<void> {
    const { dialect } = this.live.run.settings.target;
    const [before, now] = [expected, await this.live.read()].map((schema) =>
      schemaOf([...schema.values()].filter((object) => !isImplied(object, schema, dialect))),
    ) as [Schema, Schema];
    const faults = [
      ...differences(before, now).map(({ object, says }) => `the ${labelOf(object)} ${says}`),
      ...pairsOf(before, now).flatMap(({ expected, actual }) =>
        expected && actual && (expected.comment ?? '') !== (actual.comment ?? '')
          ? `the ${labelOf(expected)} has another comment`
          : [],
      ),
    ];
    if (faults.length) throw unproved(`after its "down", ${listSome(faults)}.`);
  }

  /** Among the migrations, so that the draft finds what they find. Neither runner looks into a hidden folder. */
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
