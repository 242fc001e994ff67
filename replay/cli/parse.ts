// Readers of option values. Commander puts the option and the value in front of their messages.
import { existsSync } from 'node:fs';
import { InvalidArgumentError } from 'commander';
import type { Moment } from '../analysis/moment.js';

type Parser<T> = (text: string) => T;

/** A whole number from 0. Commas and underscores may set its thousands apart, as our reports do. */
export function parseWhole(text: string): number {
  const value = /^(\d+|\d{1,3}([,_]\d{3})+)$/.test(text) ? Number(text.replace(/[,_]/g, '')) : Number.NaN;
  if (!Number.isSafeInteger(value)) throw new InvalidArgumentError('Give a whole number.');
  return value;
}

/** `256MiB`, `256M`, `1.5G` or `268435456`, in bytes. Every unit is a power of 1024. */
export function parseSize(text: string): number {
  const [, number, unit] = /^(\d+(?:\.\d+)?) ?(?:([KMGT])(?:i?B)?|B)?$/i.exec(text) ?? [];
  const bytes = unit ? Math.round(Number(number) * 1024 ** ('KMGT'.indexOf(unit.toUpperCase()) + 1)) : Number(number);
  if (!Number.isSafeInteger(bytes)) throw new InvalidArgumentError('Give a size such as 256MiB, 256M or 268435456.');
  return bytes;
}

/** A size that is not 0. */
export function parseBlockSize(text: string): number {
  const bytes = parseSize(text);
  if (bytes === 0) throw new InvalidArgumentError('A block cannot be empty.');
  return bytes;
}

/** `HEAP=SIZE`, added to the limits that earlier uses of the option gave. */
export function parseHeapLimit(text: string, earlier: Record<number, number> = {}): Record<number, number> {
  const [, heap, size] = /^(\d{1,2})=(.*)$/.exec(text) ?? [];
  if (heap === undefined) throw new InvalidArgumentError('Give a heap index and a size, such as 0=512MiB.');
  return { ...earlier, [Number(heap)]: parseSize(size) };
}

/** A size, or a percentage such as `5%`. */
export function parseThreshold(text: string): number | `${number}%` {
  if (!text.endsWith('%')) return parseSize(text);
  if (!/^\d*\.?\d+ ?%$/.test(text)) throw new InvalidArgumentError('Give a percentage from 0, such as 5% or 0.5%.');
  return `${Number.parseFloat(text)}%`;
}

/** An event number, or a moment by name, which the trace is asked about later. */
export function parseMoment(text: string): Moment {
  return /^[-\d]/.test(text) ? parseWhole(text) : (text as Moment);
}

/** A pattern, added to those that earlier uses of the option gave. It may hold commas. */
export function parsePattern(text: string, earlier: string[] = []): string[] {
  if (text === '') throw new InvalidArgumentError('Give a name, a function or a file.');
  return [...earlier, text];
}

/** One of a few words. */
export function oneOf<T extends string>(words: readonly T[]): Parser<T> {
  return (text) => {
    if (!words.includes(text as T)) throw new InvalidArgumentError(`Give one of: ${words.join(', ')}.`);
    return text as T;
  };
}

/** For an option that may be given several times, or with commas between its values. */
export function listOf<T>(parse: Parser<T>): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, ...text.split(',').map((part) => parse(part.trim()))];
}

/** A list of devices, in which the name of a file may hold commas. */
export function parseDevices(text: string, earlier: string[] = []): string[] {
  return existsSync(text) ? [...earlier, text] : listOf(String)(text, earlier);
}

/** `90`, `90s`, `10m` or `1.5h`, in milliseconds. */
export function parseDuration(text: string): number {
  const [, number, unit] = /^(\d{1,9}(?:\.\d+)?)([smh]?)$/.exec(text) ?? [];
  if (number === undefined) throw new InvalidArgumentError('Give seconds, or a time such as 90s, 10m or 2h.');
  return Math.round(Number(number) * 1000 * 60 ** 'smh'.indexOf(unit));
}

/** `2/4`: the second of four shards. */
export function parseShard(text: string): { index: number; count: number } {
  const [, index, count] = (/^(\d{1,9})\/(\d{1,9})$/.exec(text) ?? []).map(Number);
  if (!(index >= 1 && index <= count)) throw new InvalidArgumentError('Give a shard from 1/n to n/n, such as 2/4.');
  return { index, count };
}
