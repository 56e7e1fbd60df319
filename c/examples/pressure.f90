!> The pressure equation of a flow solver, on arrays that have a layer of ghost cells.
program pressure
  use, intrinsic :: iso_fortran_env, only: real64
  use stencilmg
  implicit none
  integer, parameter :: nx = 96, ny = 64
  real(real64), parameter :: pi = acos(-1.0_real64)
  character, parameter :: nl = new_line("a")
  real(real64) :: p(0:nx + 1, 0:ny + 1) = 0, inverse_density(0:nx + 1, 0:ny + 1) = 1
  real(real64) :: exact(nx, ny), f(nx, ny)
  logical :: obstacle(nx, ny) = .false.
  type(stencilmg_solver) :: solver
  type(stencilmg_report) :: report
  integer :: i, j

  exact = reshape([((cos(pi * (i - 0.5_real64) / nx) * cos(2 * pi * (j - 0.5_real64) / ny), i = 1, nx), j = 1, ny)], [nx, ny])
  f = 5 * pi**2 * exact
  call check(stencilmg_create(solver, "grid = { cells = [96, 64], centering = 'cell' }" // nl // "boundary.all = 'no_flux'"))
  call check(stencilmg_solve(solver, f, p(1:nx, 1:ny)))
  print "(a, es8.1)", "the error of the discretisation is", maxval(abs(p(1:nx, 1:ny) - exact))

  ! A heavy layer and an obstacle. The last pressure is the guess.
  inverse_density(:, :ny / 2) = 1e-3_real64
  obstacle(40:50, 20:44) = .true.
  call check(stencilmg_update(solver, "solver.rtol = 1e-8", &
    [stencilmg_field("equation.beta", inverse_density(1:nx, 1:ny)), stencilmg_field("mask.solid", obstacle)]))
  call check(stencilmg_solve(solver, f, p(1:nx, 1:ny), from_u=.true.))
  call check(stencilmg_get_report(solver, report))
  print "(a, i0, a, es8.1)", "in ", report%cycles, " cycles the residual fell to", report%relative_residual
  call stencilmg_free(solver)

contains

  subroutine check(code)
    integer, intent(in) :: code
    if (code /= STENCILMG_OK) error stop stencilmg_message()
  end subroutine
end program
