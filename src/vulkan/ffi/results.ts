import { AllocatorError, type DriverFailure } from '../../events/errors.js';

/** The `VkResult` of each failure. */
export const resultCodes: Readonly<Record<DriverFailure, number>> = {
  OUT_OF_HOST_MEMORY: -1,
  OUT_OF_DEVICE_MEMORY: -2,
  INITIALIZATION_FAILED: -3,
  DEVICE_LOST: -4,
  MEMORY_MAP_FAILED: -5,
  LAYER_NOT_PRESENT: -6,
  EXTENSION_NOT_PRESENT: -7,
  FEATURE_NOT_PRESENT: -8,
  INCOMPATIBLE_DRIVER: -9,
  TOO_MANY_OBJECTS: -10,
  FORMAT_NOT_SUPPORTED: -11,
  UNKNOWN: -13,
  VALIDATION_FAILED: -1000011001,
  INVALID_EXTERNAL_HANDLE: -1000072003,
  INVALID_OPAQUE_CAPTURE_ADDRESS: -1000257000,
  COMPRESSION_EXHAUSTED: -1000338000,
};

const failures = new Map(Object.entries(resultCodes).map(([name, code]) => [code, name as DriverFailure]));

/** The name of a `VkResult` that is an error, or undefined for a success. */
export const failureOfResult = (result: number): DriverFailure | undefined =>
  result >= 0 ? undefined : (failures.get(result) ?? 'UNKNOWN');

/** Throws if the result is an error. */
export function expectSuccess(command: string, result: number): void {
  const failure = failureOfResult(result);
  if (failure) throw new AllocatorError(failure, `${command} failed with ${failure} (VkResult ${result}).`);
}
