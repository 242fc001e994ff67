import { AllocatorError } from '../events/errors.js';
import { type Field, findProblem, isRecord, recordOf, show } from '../events/fields.js';
import { DeviceType } from '../events/flags.js';
import { type DeviceProfile, findProfileProblem, profileFields } from '../events/setup.js';
import { type DeviceName, deviceProfiles, freezeProfile } from './profiles.js';

/** A profile as people write it: the name and the device type may be left out, and unknown keys are ignored. */
export type DeviceProfileInput = Omit<DeviceProfile, 'name' | 'deviceType'> & Partial<DeviceProfile>;

const profileField = recordOf(profileFields);

/** A built-in GPU by name, or a checked and frozen copy of the caller's profile. */
export function resolveProfile(input: string | DeviceProfileInput): DeviceProfile {
  if (typeof input === 'string' && Object.hasOwn(deviceProfiles, input)) return deviceProfiles[input as DeviceName];
  if (!isRecord(input)) {
    const names = Object.keys(deviceProfiles).join(', ');
    throw new AllocatorError('INVALID_ARGUMENT', `${show(input)} is no device. Give a profile, or one of: ${names}.`);
  }
  const profile = {
    name: 'Simulated GPU',
    deviceType: DeviceType.DiscreteGpu,
    ...(keepKnown(profileField, input) as object),
  } as DeviceProfile;
  const problem =
    findProblem(profileField, profile, 'profile') ?? findProfileProblem(profile) ?? findWideFlags(profile);
  if (problem !== undefined) throw new AllocatorError('INVALID_ARGUMENT', `This profile describes no GPU: ${problem}.`);
  return freezeProfile(profile);
}

function findWideFlags({ types }: DeviceProfile): string | undefined {
  const index = types.findIndex((type) => type.propertyFlags > 0xffffffff);
  return index < 0 ? undefined : `the propertyFlags of memory type ${index} do not fit in 32 bits`;
}

function keepKnown({ item, fields }: Field, value: unknown): unknown {
  if (item && Array.isArray(value)) return value.map((each) => keepKnown(item, each));
  if (!fields || !isRecord(value)) return value;
  const present = Object.keys(fields).filter((key) => value[key] !== undefined && value[key] !== null);
  return Object.fromEntries(present.map((key) => [key, keepKnown(fields[key], value[key])]));
}
