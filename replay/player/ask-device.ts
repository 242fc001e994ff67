import { AllocatorError, type Device, type ResourceRequirements } from '../../src/index.js';
import { type AllocationRequest, describe } from '../../src/internal.js';
import { orRefusal } from './calls.js';

/**
 * Whether a buffer or image can be made, and on a real device what it needs there. Asking first keeps what a device
 * cannot make from being counted as a failure of the program's.
 */
export function askDevice(
  device: Device | undefined,
  { buffer, image }: Pick<AllocationRequest, 'buffer' | 'image'>,
): ResourceRequirements | boolean {
  const answer = orRefusal(() => {
    if (buffer) describe('buffer', buffer);
    else if (image) describe('image', image);
    if (!device) return true;
    const needs = buffer
      ? device.getDeviceBufferMemoryRequirements(buffer)
      : image && device.getDeviceImageMemoryRequirements(image);
    return typeof needs === 'object' && needs;
  });
  return !(answer instanceof AllocatorError) && answer;
}
