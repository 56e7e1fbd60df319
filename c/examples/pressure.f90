!> A light bubble starts to rise past a bar, by the variable-density projection of a flow solver on a staggered grid.
!> Each step accelerates the fluid, solves div(grad(p) / rho) = div(velocity) / dt, takes that gradient off, and moves the density.
program pressure
  use, intrinsic :: iso_fortran_env, only: real64
  use stencilmg
  implicit none
  integer, parameter :: nx = 64, ny = 96, steps = 40
  real(real64), parameter :: h = 1.0_real64 / nx, dt = 2e-3_real64, gravity = 9.81_real64
  character, parameter :: nl = new_line("a")
  ! The cells have a layer of ghosts. u and v lie on the faces just below each cell.
  real(real64) :: rho(0:nx + 1, 0:ny + 1), p(0:nx + 1, 0:ny + 1) = 0, u(nx + 1, ny) = 0, v(nx, ny + 1) = 0
  real(real64) :: along_x(nx + 1, ny), along_y(nx, ny + 1), mass, first_height, worst = 0
  logical :: solid(nx, ny) = .false.
  type(stencilmg_solver) :: solver
  type(stencilmg_report) :: report
  integer :: i, j, step, cycles = 0

  do concurrent (i = 0:nx + 1, j = 0:ny + 1)
    rho(i, j) = 5.5_real64 + 4.5_real64 * tanh((hypot((i - 0.5_real64) * h - 0.5, (j - 0.5_real64) * h - 0.5) - 0.2) / (2 * h))
  end do
  solid(20:30, 70:74) = .true.
  mass = sum(rho(1:nx, 1:ny), .not. solid)
  first_height = height()
  call check(stencilmg_create(solver, "grid.centering = 'cell'" // nl // "boundary.all = 'no_flux'", &
    [stencilmg_field("grid.spacing", h), stencilmg_field("mask.solid", solid), stencilmg_field("solver.tol", 1e-9_real64)]))

  do step = 1, steps
    where (.not. (solid(:, :ny - 1) .or. solid(:, 2:))) v(:, 2:ny) = v(:, 2:ny) - dt * gravity
    call check(stencilmg_update(solver, "", [stencilmg_field("equation.beta", 1 / rho(1:nx, 1:ny))]))
    call check(stencilmg_solve(solver, -divergence(u, v) / dt, p(1:nx, 1:ny), from_history=.true.))
    call check(stencilmg_fluxes(solver, p(1:nx, 1:ny), 1, along_x))
    call check(stencilmg_fluxes(solver, p(1:nx, 1:ny), 2, along_y))
    u = u + dt * along_x
    v = v + dt * along_y
    worst = max(worst, maxval(abs(divergence(u, v))))
    rho(1:nx, 1:ny) = rho(1:nx, 1:ny) - dt * divergence( &
      u * merge(rho(0:nx, 1:ny), rho(1:nx + 1, 1:ny), u > 0), v * merge(rho(1:nx, 0:ny), rho(1:nx, 1:ny + 1), v > 0))
    call check(stencilmg_get_report(solver, report))
    cycles = cycles + int(report%cycles)
  end do
  call stencilmg_free(solver)

  print "(a, f6.4, a, f3.1, a)", "the bubble has risen by ", height() - first_height, ", at ", &
    real(cycles) / steps, " cycles a step"
  print "(a, es8.1, a, es8.1)", "the largest divergence was", worst, ", and the mass changed by", &
    abs(sum(rho(1:nx, 1:ny), .not. solid) / mass - 1)
  if (worst > 1e-7_real64) error stop "the flow has a divergence"

contains

  function divergence(across_x, across_y)
    real(real64), intent(in) :: across_x(nx + 1, ny), across_y(nx, ny + 1)
    real(real64) :: divergence(nx, ny)
    divergence = (across_x(2:, :) - across_x(:nx, :) + across_y(:, 2:) - across_y(:, :ny)) / h
  end function

  !> That of the centre of the missing mass.
  real(real64) function height()
    height = sum([(sum(10 - rho(1:nx, j)) * j * h, j = 1, ny)]) / sum(10 - rho(1:nx, 1:ny))
  end function

  subroutine check(code)
    integer, intent(in) :: code
    if (code /= STENCILMG_OK) error stop stencilmg_message()
  end subroutine
end program
