import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Run } from '../../context/run';
import { MYSQL_DELIMITER } from '../../migrations/checkpoint';
import { listMigrations } from '../../migrations/folder';
import { readText } from '../../migrations/text';
import type { LiveDatabase } from '../../schema/live-database';
import { applyAll } from '../../schema/migrated-database';
import { withoutOldWarnings } from '../../schema/rebuilt';
import { withScratchServer } from '../../schema/scratch-server';
import { withoutTimesSince } from '../../schema/times';
import { FindingsError } from '../findings/finding';
import { writeOutput } from '../findings/report';
import { COUNTER, mysqlDump } from './mysql-dump';
import { pgDump, refuseUnfitPgDump } from './pg-dump';

const TITLE = '-- The schema that the migrations build. "lockstep dump" writes this file, so do not edit it.';

export async function dump(run: Run): Promise<void> {
  const { settings, log, outcome } = run;
  const { out = 'schema.sql', cwd } = settings;
  const files = listMigrations(settings, log);
  const started = Date.now();
  const built = await withScratchServer(withoutOldWarnings(run), async (server) => {
    if (settings.target.dialect === 'postgres') await refuseUnfitPgDump(settings, await server.version());
    return server.withNew(async (live) => (await applyAll(live, files), schemaText(live)));
  });
  // A routine's body keeps the line endings of its migration file, which are CRLF in a checkout on Windows.
  const text = `${TITLE}\n\n${withoutTimesSince(started, built).replaceAll('\r\n', '\n')}`;
  if (!settings.check) {
    writeOutput(run, out, text);
    outcome.headline = `Dumped the schema to ${out}`;
    return;
  }
  const stored = existsSync(resolve(cwd, out)) ? readText(resolve(cwd, out)).content : undefined;
  if (stored === text) {
    outcome.headline = `${out} is up to date`;
    return;
  }
  const why = stored === undefined ? 'does not exist' : `is stale, from line ${firstDifference(stored, text)} on`;
  const command = `lockstep dump${settings.out ? ` --out ${out}` : ''}`;
  throw new FindingsError(`${out} ${why}.`, `Run "${command}", and commit the file.`);
}

async function schemaText(live: LiveDatabase): Promise<string> {
  const { engine } = live.database;
  if (engine.hasTransactionalDdl) {
    return `${['SET check_function_bodies = false;', ...(await pgDump(live, false))].join('\n\n')}\n`;
  }
  // A charset and collation that a table only inherited from the database are removed, since they vary between servers.
  const [row] = await engine.main.query<{ charset: string; name: string }>(
    'SELECT @@character_set_database AS charset, @@collation_database AS name',
  );
  const defaults = new RegExp(
    `(?<=^\\).*) DEFAULT CHARSET=${row!.charset}(?: COLLATE=${row!.name})?(?! COLLATE|\\w)`,
    'm',
  );
  const statements = (await mysqlDump(engine)).map((text) => text.replace(COUNTER, '').replace(defaults, ''));
  return `DELIMITER ${MYSQL_DELIMITER}\n${statements.map((text) => text + MYSQL_DELIMITER).join('\n')}`;
}

function firstDifference(one: string, other: string): number {
  const [lines, otherLines] = [one.split('\n'), other.split('\n')];
  return lines.findIndex((line, at) => line !== otherLines[at]) + 1 || lines.length;
}
