import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { closeSync, fstatSync, openSync, readFileSync, readSync } from 'node:fs';
import { codeOf, InputError, messageOf } from '../base/errors';
import { sha256 } from '../base/sha256';

const MAX_FILE_MIB = 64;
export const UNREADABLE_CHARACTER = '\uFFFD';
const scratch = Buffer.allocUnsafe(2 ** 16);

export interface Text {
  /** With no byte-order mark. Its line ends are LF, unless they were to be kept. */
  content: string;
  /** "unknown" is some legacy code page; its special characters became UNREADABLE_CHARACTER. */
  encoding: 'utf-8' | 'utf-16' | 'unknown';
}

/** The one place that turns a user's file into text. */
export function readText(path: string, lineEnds?: 'kept'): Text {
  return decode(path, readBytes(path), lineEnds);
}

/**
 * The checksum of a file's text as UTF-8 with LF, so that a change of line ends, byte-order mark or encoding does not
 * count as an edit.
 */
export function checksumOf(path: string): string {
  return scan(path).checksum;
}

/**
 * Reads a file once for the two things that every command needs: its checksum, and its lines that contain "lockstep",
 * which may be directives.
 */
export function scan(path: string): { checksum: string; notes: string[] } {
  const raw = readBytes(path, readIfSmall);
  const isPlain = !(raw[0]! > 0x7f) && !raw.subarray(0, 2).includes(0) && isUtf8(raw);
  const bytes = isPlain ? raw : Buffer.from(decode(path, raw).content);
  return { checksum: checksumOfUtf8(bytes), notes: notesIn(bytes) };
}

function notesIn(bytes: Buffer): string[] {
  const notes: string[] = [];
  // The search leaves out the first letter, so that it finds both "lockstep" and "Lockstep".
  for (let at = bytes.indexOf('ockstep'); at >= 0; at = bytes.indexOf('ockstep', at + 1)) {
    const before = bytes
      .toString('utf8', Math.max(at - 80, 0), at)
      .split(/[\r\n]/)
      .at(-1)!;
    notes.push(before + bytes.toString('utf8', at, at + 2000).split(/[\r\n]/)[0]!);
  }
  return notes;
}

function checksumOfUtf8(bytes: Buffer): string {
  if (!bytes.includes('\r')) return sha256(bytes);
  const hash = createHash('sha256');
  // The line ends are converted about 64 KiB at a time, and without decoding the UTF-8, since a large file as one
  // string could take twice its size in memory.
  for (let at = 0, end; at < bytes.length; at = end) {
    end = bytes.indexOf('\n', at + 2 ** 16) + 1 || bytes.length;
    hash.update(withLf(bytes.toString('latin1', at, end)), 'latin1');
  }
  return hash.digest('hex');
}

export function lineAt(text: string, position: number): number {
  let line = 1;
  for (let at = text.indexOf('\n'); at >= 0 && at < position; at = text.indexOf('\n', at + 1)) line++;
  return line;
}

function withLf(text: string): string {
  return text.replace(/\r+\n|\r/g, '\n');
}

function decode(path: string, bytes: Buffer, lineEnds?: 'kept'): Text {
  const tidy = (text: string): string => {
    const bare = text.replace(/^\uFEFF+/, '');
    return lineEnds ? bare : withLf(bare);
  };
  // UTF-16 is recognised by its byte-order mark, or else by a zero byte in the first character, which in these files is
  // ASCII.
  const littleEndian = (bytes[0] === 0xff && bytes[1] === 0xfe) || bytes[1] === 0;
  const bigEndian = (bytes[0] === 0xfe && bytes[1] === 0xff) || bytes[0] === 0;
  if (!littleEndian && !bigEndian) {
    return { content: tidy(bytes.toString('utf8')), encoding: isUtf8(bytes) ? 'utf-8' : 'unknown' };
  }
  const content = new TextDecoder(littleEndian ? 'utf-16le' : 'utf-16be').decode(bytes);
  if (bytes.length % 2 || content.includes('\0')) {
    throw new InputError(`${path} is neither UTF-8 nor UTF-16 text.`, 'Save it as UTF-8.');
  }
  return { content: tidy(content), encoding: 'utf-16' };
}

/**
 * Like `readText`, but refuses a file of unknown encoding. It is for files in which a wrongly decoded character would
 * mean a wrong password or wrong data.
 */
export function readExactText(path: string, lineEnds?: 'kept'): string {
  const { content, encoding } = readText(path, lineEnds);
  if (encoding === 'unknown' && /_binary '|^-- (?:MySQL|MariaDB) dump|^\/\*!\d{5} /m.test(content)) {
    throw new InputError(
      `${path} is a dump with raw binary values, which are not text.`,
      'Make the dump again with --hex-blob.',
    );
  }
  if (encoding === 'unknown') throw unknownEncoding(path, content);
  if (content.includes('\0')) throw new InputError(`${path} holds a zero byte, so it is not text.`, 'Remove the byte.');
  return content;
}

export function unknownEncoding(path: string, content: string): InputError {
  const line = lineAt(content, content.indexOf(UNREADABLE_CHARACTER));
  return new InputError(
    `${path} is not UTF-8: line ${line} has a character from a legacy code page, such as Windows-1252.`,
    'Save it as UTF-8.',
  );
}

/**
 * Reads a small file into a shared buffer, and returns undefined if it does not fit. Every run reads every migration,
 * and asking for a file's size first would take longer than reading a small file does.
 */
function readIfSmall(file: number): Buffer | undefined {
  for (let size = 0; size < scratch.length;) {
    const read = readSync(file, scratch, size, scratch.length - size, size);
    if (read === 0) return scratch.subarray(0, size);
    size += read;
  }
  return undefined;
}

function readBytes(path: string, shortcut?: typeof readIfSmall): Buffer {
  let file: number | undefined;
  try {
    file = openSync(path, 'r');
    const bytes = shortcut?.(file);
    if (bytes) return bytes;
    if (fstatSync(file).size <= MAX_FILE_MIB * 2 ** 20) return readFileSync(file);
  } catch (error) {
    const why = codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error);
    throw new InputError(`Cannot read ${path}: ${why}.`, 'Check the path, and that this user may read it.');
  } finally {
    if (file !== undefined) closeSync(file);
  }
  throw new InputError(
    `${path} is larger than the limit of ${MAX_FILE_MIB} MiB.`,
    'Split it, or load bulk data with a tool made for that.',
  );
}
