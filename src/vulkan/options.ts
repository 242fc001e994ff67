// Checks that openVulkan and adoptVulkan share. Nothing unchecked may reach koffi, which turns NaN into 0.
import { isHandle, isUint32 } from '../device/valid-usage.js';
import { invalidArgument } from '../events/errors.js';
import { isRecord, show } from '../events/fields.js';

/** A Vulkan version: `'1.3'`, or a number as `VK_MAKE_API_VERSION` packs it. */
export type ApiVersion = '1.0' | '1.1' | '1.2' | '1.3' | '1.4' | number;

/** The newest minor version of Vulkan 1 that this package knows. */
export const newestMinor = 4;

export function packVersion(minor: number, patch = 0): number {
  return (1 << 22) | (minor << 12) | patch;
}

export function minorOf(version: ApiVersion): number {
  return typeof version === 'string' ? Number(version.slice(2)) : (version >>> 12) & 0x3ff;
}

/** What an option must be. */
export interface OptionRule {
  readonly expected: string;
  readonly required?: boolean;
  test(value: unknown): boolean;
}

/** The rules for the kinds of option that occur more than once. */
export const rules = {
  handle: { expected: 'a Vulkan handle as a bigint', test: isHandle },
  address: { expected: 'a native address as a bigint (a JavaScript function or object will not do)', test: isHandle },
  text: { expected: 'a string', test: (value) => typeof value === 'string' && value !== '' && !value.includes('\0') },
  names: {
    expected: "a list of names such as 'VK_EXT_memory_budget'",
    test: (value) => Array.isArray(value) && value.every((name) => typeof name === 'string' && /^VK_\w+$/.test(name)),
  },
  version: {
    expected: "'1.0' to '1.4', or a version packed by VK_MAKE_API_VERSION",
    test: (value) => (typeof value === 'string' ? /^1\.[0-4]$/.test(value) : isUint32(value) && value >>> 22 === 1),
  },
} satisfies Record<string, OptionRule>;

/** Throws unless `options` has only the keys of `expectations`, each as its rule says. Null counts as left out. */
export function checkVulkanOptions(call: string, options: unknown, expectations: Record<string, OptionRule>): void {
  if (!isRecord(options)) throw invalidArgument(call, `expected an object, not ${show(options)}`);
  const stray = Object.keys(options).find((key) => !Object.hasOwn(expectations, key));
  if (stray !== undefined)
    throw invalidArgument(call, `${show(stray)} is not one of ${Object.keys(expectations).join(', ')}`);
  for (const [key, { expected, required, test }] of Object.entries(expectations)) {
    const value = options[key] ?? undefined;
    if (value === undefined ? required : !test(value))
      throw invalidArgument(call, `${key} must be ${expected}, not ${show(value)}`);
  }
}
