// Runs a sketch beside a simulated MPU6050, which replays the floats on standard input from when its FIFO first starts.
// Arguments are NAME=VALUE, with the names of `setting`. It prints the share of time asleep to standard error.
#include <stdlib.h>

#include <map>
#include <string>

#include "Arduino.h"
#include "Wire.h"
#include "chip.h"
#include "driver/gpio.h"
#include "esp_sleep.h"

void setup();
void loop();

SerialPort Serial;
TwoWire Wire;

static std::map<std::string, double> setting = {
    {"identity", 0x68}, {"speed", 1}, {"first_ms", 0}, {"unplugged_s", 1e9}, {"plugged_s", 1e9}, {"give_up_s", 5},
    {"motion_step_g", 0.032}};
static Chip chip;
static uint64_t now_us, asleep_us, timer_us;
static double started_us = -1, next_sample_us, period_us;
static int wake_pin = -1, wake_level;
static bool wakes_on_pins;

static void finish()
{
    fprintf(stderr, "%f\n", double(asleep_us) / double(now_us));
    exit(0);
}

static bool is_plugged()
{
    static const double from_us = 1e6 * setting["unplugged_s"], until_us = 1e6 * setting["plugged_s"];
    return now_us - started_us < from_us || now_us - started_us >= until_us;
}

void pass_microseconds(uint64_t count)
{
    if (started_us < 0 && chip.fills_fifo()) {
        started_us = now_us, period_us = chip.period_us() / setting["speed"];
        next_sample_us = started_us + period_us;
    }
    now_us += count;
    if (!is_plugged()) chip.reset();
    if (started_us < 0 && now_us > 1e6 * setting["give_up_s"]) finish();
    for (float g[6]; started_us >= 0 && next_sample_us <= now_us; next_sample_us += period_us) {
        if (fread(g, sizeof g, 1, stdin) != 1) finish();
        if (chip.measures()) chip.measure(g);
    }
}

uint32_t millis() { return uint32_t(now_us / 1000 + uint64_t(setting["first_ms"])); }
int digitalRead(int pin) { return pin == 4 && chip.interrupt_pin(); }

// The chip goes on sampling between the bytes of a transfer.
static bool pass_byte(uint8_t address)
{
    pass_microseconds(9000000 / Wire.hz);
    return address == 0x68 && is_plugged();
}

uint8_t TwoWire::endTransmission(bool)
{
    if (!pass_byte(target)) return 2;
    chip.pointer = sent.at(0);
    for (size_t at = 1; at < sent.size() && pass_byte(target); ++at) chip.write(sent[at]);
    return 0;
}

uint8_t TwoWire::requestFrom(uint8_t address, uint8_t length)
{
    received.clear();
    while (received.size() < length && received.size() < 32 && pass_byte(address)) received.push_back(chip.read());
    return uint8_t(received.size());
}

int TwoWire::read()
{
    const int byte = received.at(0);
    received.pop_front();
    return byte;
}

int gpio_wakeup_enable(gpio_num_t pin, gpio_int_type_t level)
{
    wake_pin = pin, wake_level = level == GPIO_INTR_HIGH_LEVEL;
    return 0;
}

int esp_sleep_enable_gpio_wakeup() { return wakes_on_pins = true, 0; }
int esp_sleep_enable_timer_wakeup(uint64_t microseconds) { return timer_us = microseconds, 0; }

int esp_light_sleep_start()
{
    const uint64_t end_us = now_us + timer_us, step_us = 1000;
    for (; now_us < end_us && !(wakes_on_pins && digitalRead(wake_pin) == wake_level); asleep_us += step_us)
        pass_microseconds(step_us);
    return 0;
}

int main(int count, char **arguments)
{
    for (int index = 1; index < count; ++index) {
        const std::string word = arguments[index];
        setting.at(word.substr(0, word.find('='))) = atof(word.c_str() + word.find('=') + 1);
    }
    chip.identity = uint8_t(setting["identity"]), chip.motion_step_g = setting["motion_step_g"];
    for (setup();;) loop();
}
