/** The failures that a driver can answer with: Vulkan's names without `VK_ERROR_`. Any other is `UNKNOWN`. */
export const driverFailures = [
  'OUT_OF_DEVICE_MEMORY',
  'OUT_OF_HOST_MEMORY',
  'MEMORY_MAP_FAILED',
  'TOO_MANY_OBJECTS',
  'DEVICE_LOST',
  'FEATURE_NOT_PRESENT',
  'EXTENSION_NOT_PRESENT',
  'LAYER_NOT_PRESENT',
  'INITIALIZATION_FAILED',
  'INCOMPATIBLE_DRIVER',
  'FORMAT_NOT_SUPPORTED',
  'INVALID_EXTERNAL_HANDLE',
  'INVALID_OPAQUE_CAPTURE_ADDRESS',
  'COMPRESSION_EXHAUSTED',
  'VALIDATION_FAILED',
  'UNKNOWN',
] as const;
export type DriverFailure = (typeof driverFailures)[number];

export const errorCodes = [
  ...driverFailures,
  // A wrong size, alignment or option.
  'INVALID_ARGUMENT',
  // An allocation, pool or context that is freed, or never was.
  'INVALID_HANDLE',
  // A call that is wrong at this moment: an unmap without a map, destroying a pool that is in use.
  'INVALID_STATE',
  // A debug margin was overwritten.
  'CORRUPTION_DETECTED',
  // An event that does not follow from the state it was applied to.
  'INVALID_EVENT',
  // A file that cannot be read as a trace or a device report.
  'INVALID_FILE',
] as const;
export type ErrorCode = (typeof errorCodes)[number];

/** Every failure of this package. `code` is stable; the message has the numbers and says what to do. */
export class AllocatorError extends Error {
  override readonly name = 'AllocatorError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** The error for a wrong argument of `call`. */
export function invalidArgument(call: string, problem: string): AllocatorError {
  return new AllocatorError('INVALID_ARGUMENT', `${call}: ${problem}.`);
}

export function isOutOfMemory(code: ErrorCode): boolean {
  return code === 'OUT_OF_DEVICE_MEMORY' || code === 'OUT_OF_HOST_MEMORY' || code === 'TOO_MANY_OBJECTS';
}

/** A wrong call, which would be refused on any GPU and with any amount of memory. */
export const isWrongCall = (code: ErrorCode): boolean => code.startsWith('INVALID_');
