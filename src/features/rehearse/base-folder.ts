import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, statSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { InputError } from '../../base/errors';
import type { Settings } from '../../config/settings';

export const BASE_REMEDY =
  "Give --base a git ref that has been fetched, or a copy of the main branch's migrations folder. It may be empty.";
const SYMBOLIC_LINK = '120000';

/** Gives the work the folder that --base names, or else a copy of the migrations as that git ref has them. */
export async function withBaseFolder<T>(
  { base = '', cwd, dir }: Settings,
  work: (dir: string) => Promise<T>,
): Promise<T> {
  const folder = resolve(cwd, base);
  if (statSync(folder, { throwIfNoEntry: false })?.isDirectory()) return work(folder);
  const commit = commitOf(base, dir);
  if (!commit) throw new InputError(`--base ${base} is neither a folder nor a git ref.`, BASE_REMEDY);
  const copy = mkdtempSync(join(tmpdir(), 'lockstep-base-'));
  try {
    copyFromGit(commit, dir, copy);
    return await work(copy);
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

function git(cwd: string, args: string[], input?: string): Buffer {
  return execFileSync('git', args, { cwd, input, maxBuffer: Infinity, stdio: 'pipe' });
}

function commitOf(ref: string, dir: string): string | undefined {
  try {
    return git(dir, ['rev-parse', '--verify', '--end-of-options', `${ref}^{commit}`])
      .toString()
      .trim();
  } catch {
    return undefined;
  }
}

function copyFromGit(commit: string, dir: string, copy: string): void {
  const listing = git(dir, ['ls-tree', '-r', '-z', commit]).toString();
  const files = [...listing.matchAll(/(\d+) blob (\w+)\t([^\0]+)\0/g)];
  // Each answer is a line that ends with the size, then that many bytes, and then a line end.
  const answers = git(dir, ['cat-file', '--batch'], files.map(([, , id]) => `${id}\n`).join(''));
  let at = 0;
  for (const [, mode, , name] of files) {
    const start = answers.indexOf('\n', at) + 1;
    const end = start + Number(answers.toString('latin1', at, start).split(' ')[2]);
    const content = answers.subarray(start, end);
    const path = join(copy, name!);
    mkdirSync(dirname(path), { recursive: true });
    if (mode === SYMBOLIC_LINK) symlinkSync(resolve(dirname(join(dir, name!)), content.toString()), path);
    else writeFileSync(path, content);
    at = end + 1;
  }
}
