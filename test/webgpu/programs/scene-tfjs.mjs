// Steps of a TensorFlow.js computation. With `leak`, a result is never disposed of.
import { WebGPUBackend } from '@tensorflow/tfjs-backend-webgpu';
import * as tf from '@tensorflow/tfjs-core';

export default async function run({ device, gpu, vkledger }, { leak, end, frames }) {
  const tracker = vkledger.trackDevice(device);
  const { info } = await gpu.requestAdapter();
  tf.registerBackend('tracked', () => new WebGPUBackend(device, info));
  for (const kernel of tf.getKernelsForBackend('webgpu')) tf.registerKernel({ ...kernel, backendName: 'tracked' });
  await tf.setBackend('tracked');
  const weights = tf.fill([32, 32], 0.5);
  for (let step = 0; step < 60; step++) {
    if (frames) tracker.setCurrentFrameIndex(step);
    const product = tf.matMul(weights, weights); // the product's line
    const sums = tf.sum(product, 0); // the sum's line
    await sums.data();
    sums.dispose();
    if (!leak) product.dispose();
  }
  if (end) {
    weights.dispose();
    tf.removeBackend('tracked');
    device.destroy();
  }
  return tracker.bytes();
}
