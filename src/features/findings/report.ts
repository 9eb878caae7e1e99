import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { InputError, messageOf, shorten } from '../../base/errors';
import type { Settings } from '../../config/settings';
import type { Run } from '../../context/run';
import { count, listSome } from '../../log/log';
import { type Finding, grouped } from './finding';

// The report has to fit a comment on GitHub, which takes 65,536 characters. This leaves room for the line that says
// what is left out.
const MOST_BYTES = 64_000;

export type Result = 'passed' | 'failed' | 'not finished';

export function writeReport({ report, cwd }: Settings, markdown: () => string): void {
  if (!report) return;
  try {
    writeFileSync(resolve(cwd, report), markdown());
  } catch (error) {
    throw new InputError(
      `Cannot write the report: ${messageOf(error)}`,
      'Give --report a file in a folder that this user may write to.',
    );
  }
}

/** Writes a command's main output, such as the schema.sql of `dump`. */
export function writeOutput({ settings, log }: Run, path: string, text: string): void {
  try {
    writeFileSync(resolve(settings.cwd, path), text);
  } catch (error) {
    throw new InputError(
      `Cannot write ${path}: ${messageOf(error)}`,
      'Name a file in a folder that this user may write to.',
    );
  }
  log.info('file.created', `Wrote ${path}`, { path });
}

/** Joins the head with as many of the sections as fit into MOST_BYTES, and says how many were left out. */
export function markdownOf(head: string[], sections: string[]): string {
  let room = MOST_BYTES - Buffer.byteLength(head.join('\n\n'));
  const fits = (block: string): boolean => {
    const size = Buffer.byteLength(block) + 2;
    return size <= room && (room -= size) >= 0;
  };
  const wanted = sections.filter(Boolean);
  const shown = wanted.filter(fits);
  const rest = wanted.length - shown.length;
  const blocks = [
    ...head,
    ...shown,
    rest ? `There was no room for ${count(rest, 'more section')}. The log has them all.` : '',
  ];
  return `${blocks.filter(Boolean).join('\n\n')}\n`;
}

/** @param spelledOut is how many findings of each rule are shown in full. For the rest, only the object is named. */
export function listOf(findings: Finding[], spelledOut = 3): string {
  return grouped(findings)
    .map((group) => item(group, spelledOut))
    .join('\n');
}

function item(group: [Finding, ...Finding[]], spelledOut: number): string {
  const [{ rule, severity, accepted }] = group;
  const [first, others] = [group.slice(0, spelledOut), group.slice(spelledOut)];
  const lines = [
    ...first.map(({ message }) => shorten(message, 600)),
    ...(others.length ? [`The same goes for ${listSome(others.map(({ object }) => object))}.`] : []),
    ...(accepted ? [] : new Set(first.map(({ remedy }) => `What to do: ${remedy}`))),
  ];
  const title = accepted ? `${rule} (accepted)` : `**${rule}** (${severity})`;
  return [`- ${title}`, ...lines.map((line) => `  - ${plain(line)}`)].join('\n');
}

/** Escapes Markdown in names and messages, which come from the user. An underscore inside a word needs no escape. */
export function plain(text: string): string {
  return text.replace(/[\\`*[\]<>|&~$]|(?<![a-z\d])_|_(?![a-z\d])/gi, '\\$&').replace(/\s+/g, ' ');
}
